"""A queue with classes -> the tables of an ordinary model."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

from orbitq.language.errors import ModelError
from orbitq.language.kinds import Toml, TomlTable
from orbitq.language.queue.branch import Branch, total
from orbitq.language.queue.classes.customers import Customers
from orbitq.language.queue.classes.transitions import Move, Transitions
from orbitq.language.queue.classes.words import description, meanings
from orbitq.language.queue.parts import Queue, product
from orbitq.language.queue.rows import Rows


def compile_classes(queue: Queue) -> TomlTable:
    made = Transitions(queue)
    for one in made.classes:
        if one.i and not any(move.branch.steps.get(one.i, 0) > 0 for move in made.moves):
            remedy = "Drop its retrial rate, or give its waiting room an end."
            raise ModelError(f"{one.queue.namer.place}.retrial", "no customer ever joins this orbit", remedy)
    moves, (main, orbit) = _labelled(made.moves), _main_counter(made)
    retrying = [one.queue.retrial_rate for one in (main, *made.classes) if one.queue.retrial_rate]
    limits = {"slow_retrial": retrying[0] if retrying else None, "heavy_load": main.queue.arrival_rate}
    queue.standard_measures = _measures(made, moves)
    return {
        "parameters": queue.namer.parameters,
        "orbit": orbit,
        "state": made.state,
        "clocks": made.clocks,
        "transitions": {label: _entry(move.branch, orbit) for label, move in moves.items()},
        "measures": queue.standard_measures,
        "limits": {limit: name for limit, name in limits.items() if name},
        "description": description(made),
        "descriptions": meanings(made),
    }


def _main_counter(made: Transitions) -> tuple[Customers, str]:
    """The first endless orbit; or else the last endless waiting room, which is the one that heavy load fills."""
    counters = [(one, one.i) for one in made.classes if one.i] + [(one, one.w) for one in made.classes[::-1] if one.w]
    return min(counters, key=lambda pair: not made.state[pair[1]].endswith(".."))


def _labelled(moves: Sequence[Move]) -> dict[str, Move]:
    """`service2` is of the second class. Where there are several, they are `service2_1` and so on."""
    stems = [f"{move.kind}{move.owner.number if move.owner else ''}" for move in moves]
    totals, seen, labelled = Counter(stems), Counter[str](), {}
    for stem, move in zip(stems, moves, strict=True):
        seen[stem] += 1
        labelled[f"{stem}_{seen[stem]}" if totals[stem] > 1 else stem] = move
    return labelled


def _entry(branch: Branch, orbit: str) -> dict[str, Toml]:
    rate = product(*branch.rate)
    entry: dict[str, Toml] = {"when": " and ".join(branch.when)} if branch.when else {}
    entry |= {"clock": branch.clock} if branch.clock else {"rate": rate}
    if branch.clock and rate != "1":
        entry["probability"] = rate
    updates = [f"{name} {'+=' if step > 0 else '-='} {abs(step)}" for name, step in branch.steps.items() if step]
    entry["then"] = ", ".join(updates) or f"{orbit} += 0"
    if clocks := Rows.restarted(branch):
        entry["restart"] = clocks[0]
    return entry


def _flow(moves: Mapping[str, Move], count: Callable[[Move], int]) -> str:
    return total(product(str(count(move)), f"rate({label})") for label, move in moves.items() if count(move))


def _offered(one: Customers, moves: Mapping[str, Move]) -> str:
    if one.queue.is_poisson and "sources" not in one.has:
        return one.queue.events[0].rate
    return _flow(moves, lambda move: move.offered * (move.owner is one)) or "0"


def _throughput(one: Customers, moves: Mapping[str, Move]) -> str:
    """It is written without the guards that say who is served next, since a formula may be known only for the sum."""
    if one.service.clock:
        return _flow(moves, lambda move: int(move.kind == "service" and move.owner is one)) or "0"
    ends = total(product(*group.ending.rate) for group in one.service.groups if "0" not in group.ending.rate)
    return product(f"(1 - {one.has['feedback']})" if "feedback" in one.has else "1", f"E({ends})")


def _lost(one: Customers, moves: Mapping[str, Move]) -> str:
    return _flow(moves, lambda move: move.branch.lost * (move.loser is one))


def _measures(made: Transitions, moves: Mapping[str, Move]) -> dict[str, str]:
    classes, servers = made.classes, made.queue.servers
    offered = total(_offered(one, moves) for one in classes)
    measures = {
        "blocking": f"P({made.taken} == {servers})",
        "busy": f"E({made.busy})",
        "throughput": total(_throughput(one, moves) for one in classes),
        "wait": f"E({total(one.waiting for one in classes)}) / ({offered})",
    }
    if lost := total(_lost(one, moves) for one in classes):
        measures["loss"] = f"({lost}) / ({offered})"
    if made.repair:
        measures["down"] = f"E({made.repair.count})" + ("" if servers == "1" else f" / {servers}")
    for one in classes:
        shut_out, lost = f"P({' and '.join(made.shut_out(one, 'reserve').when)})", _lost(one, moves)
        own = {
            "blocking": shut_out if shut_out != measures["blocking"] else "",
            "busy": f"E({one.service.count})",
            "throughput": _throughput(one, moves),
            "orbit": one.i and f"E({one.i})",
            "queue": one.w and f"E({one.w})",
            "wait": f"E({one.waiting}) / ({_offered(one, moves)})",
            "loss": lost and f"({lost}) / ({_offered(one, moves)})",
        }
        measures |= {f"{name}{one.number}": text for name, text in own.items() if text}
    return {name: text for name, text in measures.items() if len(text) < 9_000}
