"""Covariances between locations: the interface, the kernel of any variogram, and the fast one of the simplest."""
