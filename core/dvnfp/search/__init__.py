"""The fault search: seeded storms on the simulator, and what must be true after each."""
