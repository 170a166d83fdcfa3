"""Fire risk by day and branch, from tables or rasters, and the routes that branches follow."""
