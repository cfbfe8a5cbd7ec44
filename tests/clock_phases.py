"""The exact law of a model whose clocks have phase-type laws, by the rules of the manual and not by the compiler.

A state is the model's own, with the phase of each running timer.
"""

import operator
from collections import defaultdict
from functools import cache
from math import prod

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.linalg import spsolve

from orbitq.language.expressions.tree import COMPARISONS, Apply, substitute
from orbitq.language.parameters import resolve

OPERATIONS = {
    **COMPARISONS,
    "+": lambda *terms: sum(terms),
    "*": lambda *factors: prod(factors),
    "^": operator.pow,
    "and": min,
    "or": max,
    "not": operator.not_,
    "min": min,
    "max": max,
}


def value(node, state):
    if isinstance(node, Apply):
        return OPERATIONS[node.op](*[value(arg, state) for arg in node.args])
    return state[node] if isinstance(node, str) else float(node)


def without(timers, k):
    return timers[:k] + timers[k + 1 :]


def settled(timers, count, start):
    """Each way to reach `count` timers, with its probability: new ones start, and spare ones are dropped at random."""
    if len(timers) == count:
        return [(tuple(sorted(timers)), 1.0)]
    if len(timers) > count:
        steps = [(without(timers, k), 1 / len(timers)) for k in range(len(timers))]
    else:
        steps = [((*timers, phase), share) for phase, share in enumerate(start) if share]
    return [(last, p * q) for first, p in steps for last, q in settled(first, count, start)]


class Expansion:
    """`laws` has the (start, generator) of each clock. The orbit is held at `top`, so give no more sources."""

    def __init__(self, model, laws, top):
        self.model, self.top, values = model, top, resolve(model).values
        self.laws = [laws[name] for name in model.clocks]
        self.running = [substitute(clock.running, values) for clock in model.clocks.values()]
        self.paused = [substitute(clock.paused, values) for clock in model.clocks.values()]
        self.restarts = [clock.restarts for clock in model.clocks.values()]
        self.owner = {name: c for c, clock in enumerate(model.clocks.values()) for name in clock.transitions}
        self.transitions = {
            name: (
                substitute(when, values),
                substitute(rate, values),
                {k: substitute(v, values) for k, v in then.items()},
            )
            for name, (when, rate, then) in model.transitions.items()
        }
        self.enabled, self.wound = cache(self._enabled), cache(self._wound)

    def _enabled(self, state):
        here, found = dict(zip(self.model.ranges, state, strict=True)), defaultdict(list)
        for name, (when, rate, then) in self.transitions.items():
            if value(when, here) and (speed := value(rate, here)):
                new = {key: int(value(then.get(key, key), here)) for key in here}
                new[self.model.orbit] = min(new[self.model.orbit], self.top)
                found[self.owner.get(name)].append((name, speed, tuple(new.values())))
        return found

    def _wound(self, state, timers):
        here, ways = dict(zip(self.model.ranges, state, strict=True)), [((), 1.0)]
        for own, running, (start, _) in zip(timers, self.running, self.laws, strict=True):
            options = settled(own, int(value(running, here)), start)
            ways = [((*before, option), p * q) for before, p in ways for option, q in options]
        return ways

    def moves(self, state, timers):
        enabled = self.enabled(state)
        yield from ((name, rate, new, timers) for name, rate, new in enabled[None])
        for c, (_, generator) in enumerate(self.laws):
            is_paused = value(self.paused[c], dict(zip(self.model.ranges, state, strict=True)))
            for k, phase in enumerate(() if is_paused else timers[c]):
                rest, ending = without(timers[c], k), -sum(generator[phase])
                for other, rate in enumerate(generator[phase]):
                    if other != phase:
                        yield None, rate, state, (*timers[:c], (*rest, other), *timers[c + 1 :])
                unheard = 1 - sum(chance for _, chance, _ in enabled[c])
                assert unheard > -1e-12
                for name, chance, new in [*enabled[c], (None, unheard, state)]:
                    yield name, ending * chance, new, (*timers[:c], rest, *timers[c + 1 :])

    def restarted_moves(self, state, timers):
        for name, rate, new, left in self.moves(state, timers):
            c = next((c for c, names in enumerate(self.restarts) if name in names), None)
            if c is None:
                yield name, rate, new, left
                continue
            for k in range(len(left[c])):
                yield name, rate / len(left[c]), new, (*left[:c], without(left[c], k), *left[c + 1 :])

    def solve(self):
        """The probability of each of the model's states, and the rate of each transition."""
        first = tuple(low for low, _ in self.model.ranges.values())
        states = [(first, self.wound(first, ((),) * len(self.laws))[0][0])]
        index, entries, flows = {states[0]: 0}, [], []
        for source, state in enumerate(states):
            for name, rate, new, timers in self.restarted_moves(*state):
                flows.append((name, source, rate))
                for wound, chance in self.wound(new, timers) if rate > 1e-14 else ():
                    target = index.setdefault((new, wound), len(states))
                    states += [(new, wound)] * (target == len(states))
                    entries += [(target, source, rate * chance), (source, source, -rate * chance)]
        entries = [entry for entry in entries if entry[0]] + [(0, k, 1.0) for k in range(len(states))]
        rows, columns, rates = zip(*entries, strict=True)
        pmf = spsolve(coo_matrix((rates, (rows, columns))).tocsc(), np.eye(1, len(states))[0])
        law, fired = defaultdict(float), defaultdict(float)
        for (state, _), p in zip(states, pmf, strict=True):
            law[state] += p
        for name, source, rate in flows:
            fired[name] += pmf[source] * rate
        return law, fired


def measures(model, laws, top=4):
    """The model's measures, with the orbit's law."""
    law, fired = Expansion(model, laws, top).solve()
    states = [(dict(zip(model.ranges, state, strict=True)), p) for state, p in law.items()]

    def average(node):
        if not isinstance(node, Apply):
            return float(node)
        if node.op == "E":
            return sum(p * value(node.args[0], state) for state, p in states)
        return fired[node.args[0]] if node.op == "rate" else OPERATIONS[node.op](*map(average, node.args))

    found = {name: average(substitute(node, resolve(model).values)) for name, node in model.measures.items()}
    return found | {k: sum(p for state, p in states if state[model.orbit] == k) for k in range(top + 1)}
