"""The built-in example: Orvane, a fictional region that is generated from a seed."""

from emberline.example.folder import write_example

__all__ = ["write_example"]  # Programs import it from here too.
