"""How a record shows itself in a notebook, without knowing of the report."""

from collections.abc import Callable
from typing import Any, ClassVar


class Displayed:
    """The package sets `_html_of` when it is imported."""

    _html_of: ClassVar[Callable[[Any], str]]

    def _repr_html_(self) -> str:
        return Displayed._html_of(self)
