"""What one solve knows, and what it hands on to the next."""
