"""The server, and the calls that it answers for clients and for Prometheus."""
