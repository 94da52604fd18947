"""Shortest paths over a topology, or over what works of it."""
