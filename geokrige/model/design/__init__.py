"""Monitoring networks: where to add samples, and which to drop."""
