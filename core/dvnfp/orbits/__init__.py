"""Constellations that move. All but `settings` is loaded only for orbits, and with it numpy and sgp4."""
