"""A list of work on lines, as its author wrote it."""
