"""From a model and a grid to the files of a map."""
