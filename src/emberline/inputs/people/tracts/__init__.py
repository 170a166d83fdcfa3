"""People from census tracts: the files are joined, and the tracts chosen and linked to buses."""
