"""Who lives at each bus: from a table by bus, or from census tracts."""
