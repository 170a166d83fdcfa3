"""Charts, and the pictures that they and the still maps are drawn on."""
