"""The errors that Emberline raises on purpose. Each carries the command's exit code."""

from typing import ClassVar


class EmberlineError(Exception):
    """The base of every error that has a message for the user."""

    exit_code: ClassVar[int] = 1


class InputError(EmberlineError):
    """Bad input. Each of `problems` names the file, the place and the remedy."""

    exit_code = 2

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(str(problem) for problem in self.args)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class FileInUseError(InputError):
    """The system will not let a file be replaced, as Windows does while a spreadsheet has it open."""


class NewerFormatError(InputError):
    """Results that a later release saved. They are not damaged, so they are never passed over."""


class InfeasibleError(EmberlineError):
    """It is proven that no plan meets the constraints."""

    exit_code = 3


class NoPlanError(EmberlineError):
    """The run ended before it found a plan; one may still exist."""

    exit_code = 4


class VerificationError(EmberlineError):
    """A plan failed its own check, and so was not written. This is a fault in Emberline."""
