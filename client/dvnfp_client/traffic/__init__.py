"""Playing a trace and its faults against daemons, in real time."""
