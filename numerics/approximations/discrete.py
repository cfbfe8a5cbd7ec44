"""A law on the integers, with the methods of `scipy.stats`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orbitq.language.display import Plotted
from orbitq.language.errors import LimitError

MAX_LEVELS = 2**24


class DiscreteLaw(Plotted):
    """`probabilities[k]` is the mass at `first + k`. Beyond them the mass is negligible, and counts as zero."""

    warnings: tuple[str, ...] = ()
    """Why an approximation may be far off."""

    def __init__(self, probabilities: ArrayLike, first: int = 0) -> None:
        self.probabilities: NDArray[np.float64] = np.asarray(probabilities, float)
        self.first = first
        self._cdf = np.minimum(np.cumsum(self.probabilities), 1.0)
        self._sf = np.append(np.cumsum(self.probabilities[::-1])[-2::-1], 0.0)

    @classmethod
    def from_pmf(cls, pmf: Callable[[Any], Any], place: str) -> "DiscreteLaw":
        """Tabulate a function of the level, as far as it has mass."""
        size = 256
        while size <= MAX_LEVELS:
            mass = pmf(np.arange(size, dtype=float))
            if mass.sum() > 1 - 1e-8 and mass[-size // 8 :].sum() < 1e-17:
                return cls(np.trim_zeros(mass, "b"))
            size *= 4
        raise LimitError(place, f"the law has more than {MAX_LEVELS:,} levels", "Use a lower load.")

    def __repr__(self) -> str:
        return f"<DiscreteLaw with mean {self.mean():.6g} and variance {self.var():.6g}>"

    def _look_up(self, table: NDArray[np.float64], k: ArrayLike, below: float, above: float) -> Any:
        index = np.floor(np.asarray(k, float)) - self.first
        inside = table[np.nan_to_num(index).clip(0, len(table) - 1).astype(int)]
        return np.select([index < 0, index >= len(table), index >= 0], [below, above, inside], np.nan)[()]

    def pmf(self, k: ArrayLike) -> Any:
        return self._look_up(self.probabilities, k, 0, 0) * (np.floor(k) == k)

    def cdf(self, k: ArrayLike) -> Any:
        return self._look_up(self._cdf, k, 0, 1)

    def sf(self, k: ArrayLike) -> Any:
        """P(X > k), summed from the tail so that small values keep their digits."""
        return self._look_up(self._sf, k, 1, 0)

    def ppf(self, q: ArrayLike) -> Any:
        """The least k with `cdf(k) >= q`."""
        q = np.asarray(q, float)
        index = np.searchsorted(self._cdf, q).clip(max=len(self._cdf) - 1) - (q == 0)
        return np.where((q >= 0) & (q <= 1), index + self.first, np.nan)[()]

    def mean(self) -> float:
        return float(np.arange(len(self.probabilities)) @ self.probabilities) + self.first

    def var(self) -> float:
        return float((np.arange(len(self.probabilities)) + self.first - self.mean()) ** 2 @ self.probabilities)

    def std(self) -> float:
        return float(np.sqrt(self.var()))


def kolmogorov(one: DiscreteLaw, other: DiscreteLaw) -> float:
    """The largest gap between two distribution functions."""
    ends = [law.first + step for law in (one, other) for step in (0, len(law.probabilities))]
    levels = np.arange(min(ends), max(ends))
    return float(abs(one.cdf(levels) - other.cdf(levels)).max())


def from_characteristic_function(function: Callable[[Any], Any], levels: int) -> DiscreteLaw:
    """Invert over (-pi, pi) a function that only approximates that of a law on 0, 1, ...

    What falls on negative levels is dropped and the rest rescaled. Its partial sums are then held
    within 0 and 1 and kept from falling, so that the result is a law.
    """
    size = max(2**17, 1 << (8 * levels).bit_length())
    mass = np.fft.irfft(np.conj(function(np.linspace(0, np.pi, size // 2 + 1))), size)
    sums = np.cumsum(mass[: size // 2])
    cdf = np.maximum.accumulate((sums[:levels] / ((sums[-1] + sums[-2]) / 2)).clip(0, 1))
    cdf[-1] = 1.0
    return DiscreteLaw(np.trim_zeros(np.diff(cdf, prepend=0.0), "b"))
