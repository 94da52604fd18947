"""The agent's role: from a request's arrival to its decision."""
