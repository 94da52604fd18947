"""The planners that a reviewer asks for. Each uses only what a user's planner can."""
