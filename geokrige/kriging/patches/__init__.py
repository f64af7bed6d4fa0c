"""The smooth search: overlapping patches of samples, blended without seams."""
