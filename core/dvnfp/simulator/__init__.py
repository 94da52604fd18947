"""The agents in virtual time: the `sim` engine, its faults, and the promises that it checks."""
