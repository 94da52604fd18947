"""Scenario files, with the shorthands, orbit files and sites that they can name."""
