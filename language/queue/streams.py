"""Read a queue's arrivals, as the events of a Markov stream or as a clock."""

from collections.abc import Mapping

from orbitq.language.errors import ModelError
from orbitq.language.expressions.spelling import spelled
from orbitq.language.expressions.tree import names
from orbitq.language.kinds import Toml
from orbitq.language.laws import check_shapes, law_name
from orbitq.language.laws.law import LAWS, Passage
from orbitq.language.laws.rounding import is_balanced
from orbitq.language.queue.parts import Event, Queue, product
from orbitq.language.queue.times import check_symbol, read_law

_STREAMS = {
    "poisson": {"rate": 0},
    "batch": {"rate": 0, "sizes": 1},
    "mmpp": {"rate": 0, "intensities": 1, "generator": 2},
    "map": {"rate": 0, "d0": 2, "d1": 2},
    "bmap": {"rate": 0, "d0": 2, "d1": 2},
}


def read_arrivals(queue: Queue, value: Toml) -> None:
    namer, place = queue.namer, f"{queue.namer.place}.arrivals"
    table = dict(value) if isinstance(value, Mapping) else {"law": "poisson", "rate": value}
    check_symbol(table, place)
    name = law_name(table, place, [*_STREAMS, *LAWS])
    if name in LAWS:
        queue.arrival_stages = stages = read_law(queue, "arrivals", table, "lambda", "arrivals")
        queue.events = [Event(0, 0, 1, "1")] if stages is None else _renewal(stages)
        rate = queue.laws["arrivals"].fields.get("rate")
        if isinstance(rate, str):
            queue.arrival_rate = rate
        else:
            queue.arrival_rate = spelled("lambda", names(*queue.laws["arrivals"].nodes()))
        return
    if "symbol" in table:
        raise ModelError(place, f"a {name} stream has no single law for a symbol to name", "Drop the symbol.")
    del table["law"]
    if name not in ("poisson", "batch"):
        table.setdefault("rate", 1)
    matrices = [f"d{size}" for size in range(2, 21) if name == "bmap" and f"d{size}" in table]
    check_shapes(table, _STREAMS[name] | dict.fromkeys(matrices, 2), place)
    queue.arrival_rate = rate = namer.scalar(table["rate"], "lambda", "arrivals.rate", own_name=True)
    if name in ("poisson", "batch"):
        shares = namer.probabilities(table.get("sizes", [1]), "c", "arrivals.sizes")
        queue.events = [Event(0, 0, k + 1, product(share, rate)) for k, share in enumerate(shares)]
    else:
        if name == "mmpp":
            size = range(len(table["intensities"]))
            rows = {"generator": table["generator"]}
            bringing = {1: [["0"] * len(size) for _ in size]}
            for k in size:
                bringing[1][k][k] = namer.entry(table["intensities"][k], f"l{k + 1}", "arrivals.intensities")
        else:
            rows = {key: table[key] for key in ("d0", "d1", *matrices)}
            sizes = {int(key[1:]): key for key in ("d1", *matrices)}
            bringing = {n: namer.matrix(rows[d], f"{d}_", f"arrivals.{d}", diagonal=True) for n, d in sizes.items()}
        key, quiet = next(iter(rows.items()))
        for k in range(len(quiet)):
            numbers = [namer.number(entry, f"arrivals.{key}") for matrix in rows.values() for entry in matrix[k]]
            if None not in numbers and not is_balanced([number or 0 for number in numbers]):
                cause = f"row {k + 1} of {' + '.join(rows)} does not sum to 0"
                raise ModelError(place, cause, "Set its diagonal entry to minus the sum of the others.")
        bringing[0] = namer.matrix(quiet, "q", f"arrivals.{key}", diagonal=False)
        queue.events = [
            Event(a, b, size, product(rate, text) if size else text)
            for size, matrix in bringing.items()
            for a, row in enumerate(matrix)
            for b, text in enumerate(row)
        ]
    queue.events = [event for event in queue.events if event.rate != "0"]


def _renewal(stages: Passage) -> list[Event]:
    size = range(len(stages.end))
    events = [Event(a, b, 1, product(stages.end[a], stages.start[b])) for a in size for b in size]
    events += [Event(a, b, 0, stages.between[a][b]) for a in size for b in size]
    return [event for event in events if event.rate != "0"]
