"""Commands that do one thing to a running constellation."""
