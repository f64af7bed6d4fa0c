"""The fitted model, and the parts that are fitted beside its regression."""
