"""Choosing a placement: what a planner is given, the built-in ones, and how they are called."""
