"""What `dvnfp bench` measures. Each part returns the figures under their names in its JSON."""
