"""The built-in example: Orvane, a fictional region that is generated from a seed."""
