"""The errors that the package raises. The command exits with 2 on an InputError and 1 on the others."""

from collections.abc import Iterable
from difflib import get_close_matches


class AmpcError(Exception):
    """Base of every error that the package raises."""


class InputError(AmpcError, ValueError):
    """Something the user gave is wrong.

    Args:
        field: Where, as a dotted path in a case file (``plant.parameters.theta1.A``), or a file name.
        problem: What is wrong and how to cure it.
    """

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field, self.problem = field, problem

    def __str__(self) -> str:
        return f"{self.field}: {self.problem}"


class NotApplicableError(InputError):
    """The chosen method or estimator does not cover this case."""


class DesignError(AmpcError):
    """No safe controller was found."""


class InfeasibleError(AmpcError):
    """No move is known to keep the limits from this state."""


class ContradictionError(AmpcError):
    """The measurements cannot come from a plant within the stated bounds."""


class SolverError(AmpcError):
    """A solver gave no usable answer, and nothing could stand in for it."""


def suggest(name: object, known: Iterable[str]) -> str:
    """The cure for an unknown name: its nearest match, or else the choices."""
    choices = {choice.casefold(): choice for choice in known}
    if close := get_close_matches(str(name).casefold(), choices, n=1):
        return f"did you mean {choices[close[0]]!r}?"
    return f"choose from {', '.join(choices.values())}" if choices else "there is none to choose from"


def one_of(word: object, known: Iterable[str], field: str) -> str:
    """The known word that ``word`` is, in any letter case."""
    choices = {choice.casefold(): choice for choice in known}
    if not isinstance(word, str) or word.casefold() not in choices:
        raise InputError(field, f"{word!r} is unknown; {suggest(word, choices.values())}")
    return choices[word.casefold()]
