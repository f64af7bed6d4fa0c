"""``model.json``."""
