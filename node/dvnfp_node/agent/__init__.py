"""The agent's state machine, given a clock, a disk and links."""
