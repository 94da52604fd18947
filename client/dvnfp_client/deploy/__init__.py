"""A scenario as containers: one description, and the files that each engine wants for it."""
