"""A finished run, and the figures that follow from it."""
