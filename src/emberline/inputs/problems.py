"""Gathering input errors, so that the user hears of them all at once."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from operator import call
from typing import ParamSpec, TypeVar, cast

from emberline.errors import InputError

# The errors that arise when a JSON document does not have the expected structure.
MISSHAPEN = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)

_P = ParamSpec("_P")
_T = TypeVar("_T")
_U = TypeVar("_U")


class Problems:
    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, problem: str) -> None:
        self.found.append(problem)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Note an InputError from the block, and carry on after it."""
        try:
            yield
        except InputError as error:
            self.found.extend(error.problems)

    def attempt(self, read: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> _T | None:
        """The result of the call, or None once its InputError has been noted."""
        with self.gathering():
            return read(*args, **kwargs)
        return None

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*dict.fromkeys(self.found))


def gather(read: Callable[[_U], _T], items: Iterable[_U]) -> list[_T]:
    """The result for every item, or one InputError with the problems of them all."""
    problems, results = Problems(), []
    for item in items:
        with problems.gathering():
            results.append(read(item))
    problems.raise_any()
    return results


def both(first: Callable[[], _T], second: Callable[[], _U]) -> tuple[_T, _U]:
    """The two results, or one InputError with the problems of both."""
    results = gather(call, (first, second))
    return cast("_T", results[0]), cast("_U", results[1])


@contextmanager
def refusing(where: object, fault: str, *kinds: type[Exception]) -> Iterator[None]:
    """Turn a library's errors of these kinds into an InputError. `{error}` in `fault` is its message."""
    try:
        yield
    except InputError:
        raise
    except kinds as error:
        raise InputError(f"{where}: {fault.format(error=str(error)[:200])}") from error
