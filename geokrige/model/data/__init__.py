"""From a source's rows to the samples of a model."""
