"""Constellations that move. Only a scenario with orbits loads this, and with it numpy and sgp4."""
