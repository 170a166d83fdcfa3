"""Load and available generation for each period of the horizon."""
