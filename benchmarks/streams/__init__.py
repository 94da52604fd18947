"""Streams, VNFs and the tunnel, on daemons."""
