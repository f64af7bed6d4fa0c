"""From a fitted model to results at points, polygons and cells."""
