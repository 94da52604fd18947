"""The data path. It reads the agent's ledger and links, and never changes them. Begin with `leg.py`."""
