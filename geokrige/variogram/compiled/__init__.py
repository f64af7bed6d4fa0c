"""The compiled loops of the covariances. Import them late."""
