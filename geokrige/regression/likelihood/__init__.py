"""The likelihood of a kernel: exact, or by an approximation for many samples."""
