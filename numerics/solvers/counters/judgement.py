"""What is known of a model's stability."""

from typing import NamedTuple


class Judgement(NamedTuple):
    """`stable` is None where that is undecided."""

    stable: bool | None
    reason: str
