"""Talking to daemons that are running, wherever they are."""
