"""The commands of `dvnfp`, by family."""
