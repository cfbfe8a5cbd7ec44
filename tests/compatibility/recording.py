"""What a release shows to programs: each command's JSON, and the signatures of the API and of generated modules.

`python tests/compatibility/recording.py` adds the installed release's record to `released.jsonl`. An entry that is
there already is never replaced. With a folder as its argument, it writes each command's whole output there instead.
"""

import inspect
import io
import json
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch
from zlib import crc32

import sympy
import typer

import orbitq
from orbitq import cli

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
RECORD = HERE / "released.jsonl"

MODELS = [*orbitq.models(), "M/D/1", *sorted(f"tests/models/{p.name}" for p in (ROOT / "tests/models").glob("*.toml"))]
ON_EVERY_MODEL = [
    "derive {} --order 1",
    "solve {} --moments 3 --joint",
    "compare {}",
    "simulate {} --events 20000",
    "fluid {} --until 5 --points 3",
    "bounds {}",
    "expand {}",
    "generate {} -o out",
]
ONCE = [
    "models",
    "models mmn --set N=3",
    "new mine.toml",
    "derive mmn --keep N",
    "derive M/H2/1",
    "solve mm1 --digits 30",
    "solve mg1 --attempts 3",
    "compare mmn --of n",
    "compare mm1 --grid rho=0.5,1.5",
    "generate mm1 -o out --target c",
    "report mm1 -o mm1.md",
    "optimize loss --vary N=20..25 --minimize N --subject-to loss<=1e-4",
    "optimize mm1 --vary mu=0.6..3 --minimize 2*mu+E(i)",
    "simulate M/D/1 --events 20000 --log calls.csv; estimate calls.csv",
    "simulate M/D/1 --events 20000 --log calls.csv; estimate calls.csv --model M/D/1",
    *(f"audit examples/audits/{path.name}" for path in sorted((ROOT / "examples/audits").glob("*.toml"))),
]
_TIMED = ("mg1", "general-retrial", "collisions-mg1")
"""The catalogue's other models with clocks add no keys, so only their compiled form and their numbers are kept."""
_BRIEF = [name for name in orbitq.models() if name not in _TIMED and orbitq.load(name).clocks]
_BRIEF += [name for name in orbitq.models() if len(orbitq.load(name).open_ended) > 1]
COMMANDS = [
    *(
        command.format(model)
        for model in MODELS
        for command in ON_EVERY_MODEL
        if model not in _BRIEF or command.startswith(("expand", "solve"))
    ),
    *ONCE,
]

_UNSETTLED = {"error", "error_estimate", "errors", "worst_error", "comparisons", "evaluated", "skipped"}
"""Numbers that describe a method and not the queue. Only their keys are promised."""
_PROSE = {"detail", "text", "warnings", "notes", "labels", "mend", "counterexample", "cells", "correct", "difference"}
_LISTED, _SAMPLED = 2, 6
_WHOLE = ("mm1", "mg1", "general-retrial", "loss", "tests/models/two_orbits.toml")


def run(command):
    """The exit code and the JSON of the last of some commands, run in an empty folder."""
    with TemporaryDirectory() as folder, chdir(folder):
        for line in command.split("; "):
            words = [str(ROOT / word) if word.startswith(("tests/", "examples/")) else word for word in line.split()]
            code, output = 0, io.StringIO()
            with (
                patch("sys.argv", ["orbitq", *words, "--json"]),
                redirect_stdout(output),
                redirect_stderr(io.StringIO()),
            ):
                try:
                    cli.main()
                except SystemExit as stop:
                    code = stop.code or 0
    return {"exit": code, "json": json.loads(output.getvalue().replace(f"{ROOT}/", "") or "null")}


def _value(text):
    """A formula's value at a point that its names fix, so that an equal formula in another form still passes."""
    names = {word: sympy.Float(0.2 + crc32(word.encode()) % 997 / 1499, 30) for word in _words(text)}
    try:
        code = compile(text.replace("lambda", "lambda_"), "formula", "eval")
        scope = {word.replace("lambda", "lambda_"): value for word, value in names.items()}
        number = complex(eval(code, {"__builtins__": {}}, scope | {"sqrt": sympy.sqrt, "exp": sympy.exp}))
    except (SyntaxError, AttributeError, TypeError, ZeroDivisionError, RecursionError):
        return "text"
    return f"={number.real + number.imag:.9g}"


def _words(text):
    return {
        word for word in "".join(c if c.isalnum() or c == "_" else " " for c in text).split() if word.isidentifier()
    }


def compact(value, settled=True):
    """The keys, the start of each list, and the values. What is null or empty promises nothing."""
    if isinstance(value, dict):
        kept = {key: item for key, item in value.items() if item not in (None, [], {}) and not key.endswith("_reason")}
        return {key: compact(item, settled and key not in _UNSETTLED | _PROSE) for key, item in kept.items()}
    if isinstance(value, list):
        is_claims = bool(value) and isinstance(value[0], dict) and "understood" in value[0]
        return [claim["verdict"] for claim in value] if is_claims else [compact(v, settled) for v in value[:_LISTED]]
    if isinstance(value, str):
        return "text" if not settled else value if value.replace(".", "_").isidentifier() else _value(value)
    if isinstance(value, bool) or value is None:
        return value
    return json.loads(f"{value:.9g}".replace("inf", "Infinity")) if settled else "number"


def sampled(command, record):
    """Most models add no keys to those of `_WHOLE`, so a few of their values are kept, at places picked by a hash."""

    def places(value, place):
        if isinstance(value, dict | list):
            for key, item in value.items() if isinstance(value, dict) else enumerate(value):
                yield from places(item, (*place, key))
        elif value not in (None, "text", "number"):
            yield place

    def kept(value, place):
        if not any(one[: len(place)] == place for one in chosen):
            return None
        if isinstance(value, dict):
            return {key: found for key, item in value.items() if (found := kept(item, (*place, key))) is not None}
        return [kept(item, (*place, k)) for k, item in enumerate(value)] if isinstance(value, list) else value

    chosen = {("exit",), *sorted(places(record, ()), key=lambda place: crc32(f"{command}{place}".encode()))[:_SAMPLED]}
    return record if command not in COMMANDS or command in ONCE or command.split()[1] in _WHOLE else kept(record, ())


def _signature(function):
    def described(parameter):
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        return ("*" if parameter.kind is parameter.KEYWORD_ONLY else "") + parameter.name + default

    return [described(p) for p in inspect.signature(function).parameters.values() if p.name != "_positions"]


def signatures():
    """Each public function's parameters, and each command's options."""
    found = {}
    for name in orbitq.__all__:
        member = getattr(orbitq, name)
        found[name] = _signature(member) if inspect.isfunction(member) or name == "Model" else []
    for name, command in typer.main.get_command(cli.app).commands.items():
        found[f"orbitq {name}"] = sorted(f"*{flag}" for p in command.params for flag in (*p.opts, *p.secondary_opts))
    for model in orbitq.models():
        module = import_module(f"orbitq.generated.{model.replace('-', '_')}")
        for name, member in vars(module).items():
            if inspect.isfunction(member) and member.__module__ == module.__name__ and not name.startswith("_"):
                own = _signature(member)
                own = ["x", *own[1:]] if "*x=None" in own else own  # z and u are still taken as x
                found[f"{module.__name__}.{name}"] = [p for p in own if not p.startswith("*")]
                found[module.__name__] = [p for p in own if p.startswith("*") and p in found.get(module.__name__, own)]
    return found


def attributes():
    """The attributes of each kind of result."""
    derivation, solution = orbitq.derive_formulas("mm1", order=1), orbitq.solve("mm1")
    results = {
        "Derivation": derivation,
        "slow_retrial": derivation.slow_retrial,
        "series": derivation.slow_retrial.series,
        "heavy_load": derivation.heavy_load,
        "check": derivation.checks[0],
        **{
            name: getattr(derivation, name)
            for name in ("moments", "tail", "second_order", "heavy_terms", "matrix_form")
        },
        "attempts": orbitq.derive_formulas("mg1", check=False).attempts,
        "Solution": solution,
        "orbit": solution.orbit,
        "approximate": orbitq.approximate("mm1", "gamma"),
        "compare": orbitq.compare("mm1", only=["gamma"]),
        "simulate": orbitq.simulate("mm1", events=1000),
    }
    return {key: [f"*{name}" for name in dir(result) if not name.startswith("_")] for key, result in results.items()}


def released():
    lines = RECORD.read_text(encoding="utf-8").splitlines() if RECORD.exists() else []
    return dict(map(json.loads, lines))


def observed(key):
    return {"signatures": signatures, "attributes": attributes}.get(key, lambda: compact(run(key)))()


if __name__ == "__main__":
    if len(sys.argv) > 1:
        for command in COMMANDS:
            name = "".join(c if c.isalnum() else "_" for c in command)
            Path(sys.argv[1], f"{name}.json").write_text(json.dumps(run(command), indent=1))
    else:
        known = released()
        with RECORD.open("a", encoding="utf-8") as stream:
            for key in (key for key in ("signatures", "attributes", *COMMANDS) if key not in known):
                print(json.dumps([key, sampled(key, observed(key))], separators=(",", ":")), file=stream, flush=True)
