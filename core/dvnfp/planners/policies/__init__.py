"""Policies as planners. Nothing here needs more than numpy; `dvnfp.learning` is where they are trained."""
