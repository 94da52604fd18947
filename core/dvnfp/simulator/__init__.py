"""The agents in virtual time: the `sim` engine, the promises that it checks, and the fault search."""
