"""Commands that run a constellation, send it traffic, or show it."""
