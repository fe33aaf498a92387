"""A search among more submodels of a normal response than can be listed."""
