"""Measure the auditor: `python tests/mutation.py catalogue`, and `python tests/mutation.py random [COUNT [FIRST]]`.

In the first, true claims are taken from the catalogue's derivations. Each is mutated, and rewritten in equivalent
forms. Whether a mutant changes the value is decided here, by SymPy in 80 digits at a random point.
`python tests/mutation.py several` does the same for three models with several counters.
The second judges the true and false claims of `random_claims.py` about some seeded random queues.
"""

import json
import random
import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

import sympy
import tomli_w
from helpers import ONE_ORBIT
from random_claims import KINDS, Queue

import orbitq
from orbitq.auditing.subject import find_subject
from orbitq.derive.algebra.printing import Printer
from orbitq.families import classify
from orbitq.language.parameters import resolve

QUANTITIES = (
    "slow_retrial.drift",
    "slow_retrial.diffusion",
    "slow_retrial.fixed_point",
    "slow_retrial.variance",
    "heavy_load.critical",
    "heavy_load.shape",
    "heavy_load.rate",
    "moments.orbit_mean",
    "moments.attempts_mean",
)
SEVERAL = {
    "priority": ("counters.w1.mean", "slow_retrial.orbits.drift.i2", "slow_retrial.orbits.fixed_point.i2"),
    "two-classes": ("counters.i2.mean", "slow_retrial.orbits.diffusion.i1.i2", "heavy_load.shares.i1"),
    "redials": ("large_system.fixed_point.i", "large_system.covariance.k.k"),
}
LONGEST = 120
MODELS = [name for name in ONE_ORBIT if not orbitq.load(name).clocks] + ["mg1", "general-retrial", "negative-mg1"]
show = Printer()


def parts(formula):
    """Each subexpression, with a function that replaces it alone."""
    yield formula, lambda new: new
    if not isinstance(formula, sympy.core.function.AppliedUndef):
        for k, arg in enumerate(formula.args):
            for part, put in parts(arg):
                yield part, lambda new, k=k, put=put: formula.func(*formula.args[:k], put(new), *formula.args[k + 1 :])


def mutant(formula, symbols, generator):
    part, put = generator.choice(list(parts(formula)))
    other = generator.choice(symbols)
    edits = [-part, 2 * part, part + 1, 0, other, part * other, part**2, part * (1 + sympy.Rational(1, 10**12))]
    return put(sympy.S(generator.choice(edits)))


def changes(formula, mutated, generator):
    atoms = sorted((formula - mutated).atoms(sympy.Symbol), key=str)
    unknowns = sorted((formula - mutated).atoms(sympy.core.function.AppliedUndef), key=str)
    point = {atom: sympy.Float(generator.randint(100, 999), 80) / 2003 for atom in unknowns + atoms}
    gap = (formula - mutated).xreplace(point).evalf(60)
    return gap.is_finite and abs(gap) > 1e-40


def latex(formula):
    upright = {s: rf"\mathrm{{{s}}}" for s in formula.free_symbols if not sympy.latex(s).startswith("\\")}
    return re.sub(r"\\operatorname\{(\w+)('+)\}", r"\\\1\2", sympy.latex(formula, symbol_names=upright))


def rewritten(formula, symbols, generator):
    a, b = generator.choice(symbols), generator.choice(symbols)
    above, below = map(sympy.expand, sympy.fraction(sympy.together(formula)))
    yield "formula", f"({show(above)}) / ({show(below)})"
    yield "formula", f"({show(sympy.expand(above * (a + 2 * b)))}) / ({a} + 2*{b}) * ({show(below)})^-1"
    yield "formula", f"{show(sympy.together(formula))} + sqrt({a}^2 + 2*{a} + 1) - {a} - 1"
    yield "latex", latex(generator.choice([formula, sympy.factor(formula), above / below]))


def claims(name, per_formula):
    """Pairs of a kind, `mutant` or `equivalent`, and a claim."""
    generator, model = random.Random(name), orbitq.load(name)
    at = {"N": 2} if name in ("mh2n", "mmn", "erlang", "map", "mmpp-mn") else {}
    result = orbitq.derive_formulas(model, at, check=False, moments=2)
    known = {sympy.Symbol(n) for n in (*model.defaults, "x", "kappa")}
    known |= {sympy.Symbol(c.moment_name(k)) for c in model.clocks.values() if c.is_arbitrary for k in (1, 2)}
    for path in QUANTITIES:
        section, key = path.split(".")
        formula = getattr(getattr(result, section), key, None)
        if formula is None or not formula.free_symbols <= known or sympy.count_ops(formula) > LONGEST:
            continue
        symbols = sorted(formula.free_symbols, key=str) or [
            sympy.Symbol("sigma" if "sigma" in model.defaults else "lambda")
        ]
        for _ in range(per_formula):
            mutated = mutant(formula, symbols, generator)
            while not changes(formula, mutated, generator):
                mutated = mutant(formula, symbols, generator)
            yield "mutant", {"quantity": path, "formula": show(mutated), "at": at}
        for form, text in rewritten(formula, symbols, generator):
            yield "equivalent", {"quantity": path, form: text, "at": at}
    equations = [e for e in (result.balance_equations or {}).values() if not re.search(r"[<>]|==|/", show(e.rhs))]
    equations = equations if model.open_ended else []  # in a short orbit, a mutant may change no value
    for equation in generator.sample(equations, min(len(equations), 2)):
        symbols = sorted(equation.free_symbols & known, key=str)
        mutated = equation.rhs
        while not changes(equation.rhs, mutated, generator) or mutated.has(sympy.Pow):
            mutated = mutant(equation.rhs, symbols, generator)
        yield "mutant", {"equation": f"{show(equation.lhs)} = {show(mutated)}", "at": at}
        yield "equivalent", {"equation": f"({show(equation.lhs - equation.rhs)}) / {symbols[0]} = 0", "at": at}


def claims_of_several(name, per_formula):
    """The same for a model with several counters. A claim about a fixed point states its regime."""
    generator, model = random.Random(name), orbitq.load(name)
    stages = classify(model, resolve(model, {})).stages
    for path in SEVERAL[name]:
        subject, claim = find_subject(model, path, name, str), {"quantity": path}
        formula = subject.quantity.formula(stages, subject.entry)
        if subject.is_fluid and not subject.variables:
            claim["assume"] = show(stages.fluid(subject.quantity.limit).condition)
        symbols = sorted(formula.free_symbols, key=str)
        for _ in range(per_formula):
            mutated = formula
            while not changes(formula, mutated, generator):
                mutated = mutant(formula, symbols, generator)
            yield "mutant", claim | {"formula": show(mutated)}
        form, text = generator.choice(list(rewritten(formula, symbols, generator)))
        yield "equivalent", claim | {form: text}


def measure(name, per_formula=2):
    """For each claim about one model: its kind, itself and its verdict."""
    listed = list((claims_of_several if name in SEVERAL else claims)(name, per_formula))
    if not listed:
        return []
    lines = [f'model = "{name}"']
    for _, claim in listed:
        lines += ["[[claim]]", *(f"{key} = {json.dumps(value, separators=(',', '='))}" for key, value in claim.items())]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "claims.toml")
        path.write_text("\n".join(lines), encoding="utf-8")
        verdicts = orbitq.audit(path).claims
    return [(kind, {"model": name, **claim}, found) for (kind, claim), found in zip(listed, verdicts, strict=True)]


def measure_random(seed, kinds=tuple(KINDS)):
    """The same for one random queue. A claim that is true counts as `equivalent`, and has its kind as its name."""
    queue = Queue(seed)
    listed = [(holds, {"name": kind, **claim}) for kind in kinds for holds, claim in KINDS[kind](queue)]
    with tempfile.TemporaryDirectory() as folder:
        written = []
        for k, (_, claim) in enumerate(listed):
            if "table" in claim:
                Path(folder, f"{k}.csv").write_text(claim["table"], encoding="utf-8")
            written.append(claim | {"table": f"{k}.csv"} if "table" in claim else claim)
        Path(folder, "model.toml").write_text(tomli_w.dumps(queue.model()), encoding="utf-8")
        Path(folder, "claims.toml").write_text(tomli_w.dumps({"model": "model.toml", "claim": written}), "utf-8")
        verdicts = orbitq.audit(Path(folder, "claims.toml")).claims
    return [
        ("equivalent" if holds else "mutant", {"seed": seed, **claim}, found)
        for (holds, claim), found in zip(listed, verdicts, strict=True)
    ]


def misjudged(results):
    wrong = {"mutant": ("proved", "confirmed"), "equivalent": ("refuted",)}
    return [(claim, verdict) for kind, claim, verdict in results if verdict.verdict in wrong[kind]]


def undecided(results):
    return [(claim, verdict) for _, claim, verdict in results if verdict.verdict == "undecided"]


def main(part="catalogue", count=20, first=0):
    seeds, results = range(int(first), int(first) + int(count)), []
    models = {"catalogue": MODELS, "several": SEVERAL}
    for rows in map(measure, models[part]) if part in models else map(measure_random, seeds):
        results += rows
        for claim, verdict in misjudged(rows) + undecided(rows):
            print(verdict.verdict, claim, verdict.error or verdict.detail, verdict.counterexample or "", flush=True)
    counts = Counter((claim.get("name", "formula"), kind, verdict.verdict) for kind, claim, verdict in results)
    for (name, kind, word), number in sorted(counts.items()):
        print(f"{name:<12}{kind:<11}{word:<10}{number:>4}")
    print("mutants with a mend:", sum(kind == "mutant" and bool(verdict.mend) for kind, _, verdict in results))


if __name__ == "__main__":
    main(*sys.argv[1:])
