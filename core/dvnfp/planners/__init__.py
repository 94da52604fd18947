"""Planners: from a request and a view of the constellation to a placement."""
