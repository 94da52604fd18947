"""Commands that write what containers need."""
