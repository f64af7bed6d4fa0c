"""Files, coordinates, grids and covariates. This layer knows no statistics."""
