"""One satellite's agent as a state machine with no I/O. Start with messages.py, then agent.py."""
