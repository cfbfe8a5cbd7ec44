"""Where a formula is right, and would still mislead at the given values."""

from collections.abc import Collection, Iterable, Iterator, Sequence

from orbitq.derive.algebra.elimination import Arc
from orbitq.derive.algebra.kinds import Formula
from orbitq.derive.markov.chain import SymbolicChain
from orbitq.derive.results import FixedPoint
from orbitq.language.chains.chain import Chain
from orbitq.language.expressions.tree import names, substitute

_NOTABLE = 0.01
"""The share of its sum that a term of a series must reach before its growth matters."""


def on_the_edge(symbolic: SymbolicChain) -> Iterator[str]:
    woken = symbolic.actual.switched_off - symbolic.chain.switched_off
    if edge := sorted(woken.intersection(symbolic.free)):
        yield (
            f"at the default of {', '.join(edge)} a rate is zero. The formulas are for positive rates; "
            "fix that value with --set to derive the special case."
        )


def of_regimes(points: Sequence[FixedPoint] | None) -> Iterator[str]:
    if points is not None and (stable := sum(point.stable for point in points)) != 1:
        yield (
            f"at these values the drift has {stable or 'no'} stable positive roots"
            f"{f', so there are {stable} regimes' if stable else ''}. "
            "The fixed point and the Gaussian law describe the orbit only where it has exactly one."
        )


def of_the_shape(shape: float) -> Iterator[str]:
    if shape <= 0:
        yield (
            "at these values the shape is not positive, so there is no gamma limit: "
            "(1 - rho) times the orbit tends to zero."
        )
    elif shape < 1 + 1e-9:
        yield (
            f"at these values the shape is {shape:.4g}, so the second order does not hold: the mass near "
            "an empty orbit weighs as much as the second-order term, which cannot improve on the gamma limit."
        )


def of_dropped(
    symbolic: SymbolicChain, limit: str, arcs: Iterable[Arc], formulas: Collection[Formula]
) -> Iterator[str]:
    """The parameters of moves that a large orbit never makes, and those that cancel from the `formulas`.

    Where there is none, a rule that holds only at a small orbit is named instead.
    """
    arcs, model = list(arcs), symbolic.model
    lasting = {arc.source for arc in arcs}
    made = names(*{move.rate for move in symbolic.chain.far_moves if move.source in lasting})
    dropped = names(*{move.rate for move in symbolic.chain.moves}) - made - symbolic.roles.sizing.keys()
    written = {arc.rate for arc in arcs} if any(formula is None for formula in formulas) else formulas
    kept = {symbol.name for formula in written for symbol in formula.free_symbols}
    dropped |= symbolic.in_rates.intersection(symbolic.free) - kept
    if listed := [name for name in model.defaults if name in dropped and name != model.limits[limit]]:
        yield (
            f"the {limit.replace('_', '-')} limit ignores {', '.join(listed)}, which the queue itself depends on. "
            "The limit can be far from the exact law."
        )
    elif ends := _thresholds(symbolic.chain):
        yield (
            f"the {limit.replace('_', '-')} limit takes the rules of a large orbit at every level, but below "
            f"{model.orbit} = {max(ends.values())} they differ for {', '.join(ends)}. "
            "The limit can be far from the exact law."
        )


def _thresholds(chain: Chain) -> dict[str, int]:
    """The level from which each transition keeps one rule, unless it only waits for enough customers to take."""
    ends: dict[str, int] = {}
    for name, source, target, jump, first, last, rate in chain.moves:
        needed = max(-jump, int(substitute(rate, {chain.model.orbit: 0}) == 0))
        if (jump or source != target) and (last is not None or first > chain.start[0] + needed):
            ends[name] = max(ends.get(name, 0), first if last is None else last + 1)
    return ends


def _is_divergent(terms: Sequence[Formula]) -> bool:
    """Whether the last term of a series is notable, and no smaller than the one before."""
    return bool(abs(terms[-1]) >= abs(terms[-2]) and abs(terms[-1]) > _NOTABLE * abs(sum(terms[:-1])))


def of_series(series: Sequence[Sequence[Formula]], sigma: str) -> Iterator[str]:
    """`series` are the terms of some cumulants."""
    if any(_is_divergent(terms[:end]) for terms in series for end in range(3, len(terms) + 1)):
        yield (
            f"at these values the series in {sigma} diverge: their terms grow, so more of them do not give a better "
            "value. `orbitq solve` gives the exact one."
        )
