"""Every table, as a pandas DataFrame. Money is in millions of dollars and fractions are of 1."""
