"""The wire API, and conversion between it and the model."""
