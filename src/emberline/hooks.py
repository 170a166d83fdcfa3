"""What a `Study` or a `Plan` can do for its user only through a higher layer, which it may not import.

The package sets these when it is imported.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

html_of: Callable[[Any], str]
"""How a study or a plan shows itself in a notebook."""

save_plan: Callable[[Any, Path, bool], None]
"""Write a plan to a folder, overwriting other results or not."""
