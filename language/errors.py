"""The errors that orbitq raises. Each gives a place, a cause and a remedy."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any


class OrbitqError(Exception):
    """Base of every error that orbitq raises on purpose."""

    def __init__(self, place: str, cause: str, remedy: str) -> None:
        super().__init__(place, cause, remedy)
        self.place = place
        self.cause = cause
        self.remedy = remedy

    @property
    def reason(self) -> str:
        """The message without its place."""
        return f"{self.cause}. {self.remedy}".strip()

    def __str__(self) -> str:
        return f"{self.place}: {self.reason}"


class ModelError(OrbitqError):
    """A model, a value or a path is not valid."""


class UnknownNameError(ModelError):
    """A name that the model does not have."""


class LimitError(OrbitqError):
    """The input or the job is past one of the limits of size."""


class UnstableError(OrbitqError):
    """The queue has no stationary law."""


class NotApplicableError(OrbitqError):
    """The model is valid, but the method does not apply to it."""


class ValidationError(OrbitqError):
    """Generated code disagrees with the mpmath reference."""


class _MissingResultError(NotApplicableError):
    """One result is missing, and others may stand. Each kind has a usual cause."""

    usual = ""

    def __init__(self, place: str = "derivation", cause: str = "", remedy: str = "") -> None:
        super().__init__(place, cause or self.usual, remedy)


class NoClosedFormError(_MissingResultError):
    """The quantity exists, but only its definition and its value can be given."""


class OverBudgetError(NoClosedFormError):
    usual = "the closed form is too large to be of use; fix some parameters with --set to shorten it"


class MomentError(_MissingResultError):
    """A moment of the service time is unknown or infinite."""


class InfiniteMomentError(MomentError):
    pass


class UnknownMomentError(MomentError):
    pass


class DegenerateError(_MissingResultError):
    usual = "the phase process is degenerate at these values"


class Reason(str):
    """Why a result is missing. People read the text; code asks for the `kind`, which is a class of error."""

    kind: type[OrbitqError] = NotApplicableError

    @classmethod
    def of(cls, error: OrbitqError) -> "Reason":
        reason = cls(error.reason.removesuffix("."))
        reason.kind = type(error)
        return reason


TOO_LARGE = Reason.of(OverBudgetError())


def present(found: Any, reasons: Mapping[str, str], name: str = "") -> Any:
    """`found`, unless it is None. Then the reason under `name`, or else the first, is raised as its own kind."""
    if found is None:
        reason = reasons.get(name) or next(iter(reasons.values()))
        raise (reason.kind if isinstance(reason, Reason) else NotApplicableError)("derivation", str(reason), "")
    return found


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else the whole list."""
    names = sorted(known)
    same_letters = [other for other in names if other.lower() == name.lower()]
    nearest = same_letters or get_close_matches(name, names, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Use one of: {', '.join(names)}." if names else "Define it first."
