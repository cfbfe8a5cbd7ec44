"""What is known of a model's stability."""

from typing import NamedTuple


class Judgement(NamedTuple):
    """`stable` is None where that is undecided."""

    stable: bool | None
    reason: str


class Finding(NamedTuple):
    """`slowest` is the weakest drift that brings large counters back, over their traffic, or 1 if that is unknown."""

    judgement: Judgement
    slowest: float

    @classmethod
    def of(cls, stable: bool | None, reason: str, slowest: float = 1) -> "Finding":
        return cls(Judgement(stable, reason), slowest)
