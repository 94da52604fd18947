"""Running daemons on this machine."""
