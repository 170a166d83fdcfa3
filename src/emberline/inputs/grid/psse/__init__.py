"""A PSS/E case, as RAW or RAWX."""
