"""Commands that measure, compare or check."""
