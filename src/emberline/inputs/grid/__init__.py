"""A case file and its coordinates into a Grid."""
