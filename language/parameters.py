"""Parameter values: the defaults with the user's settings, and which of them shape the chain."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction

from orbitq.language.errors import LimitError, ModelError, UnknownNameError, suggest
from orbitq.language.expressions import tree
from orbitq.language.expressions.evaluate import rational
from orbitq.language.expressions.parser import Scope
from orbitq.language.expressions.spelling import spelled
from orbitq.language.expressions.tree import Apply, Node, Number, TooLargeError, calls, names, substitute
from orbitq.language.expressions.values import dependency_order, is_infinite, parse_value
from orbitq.language.kinds import Toml, TomlTable
from orbitq.language.model import Model

_MAX_NODES = 300
_SMALLEST, _LARGEST = Fraction(1, 10**300), 10**300


@dataclass(frozen=True)
class Parameters:
    """`definitions` may use other parameters; `values` are constants; `given` were set by the user."""

    definitions: dict[str, Node]
    values: dict[str, Node]
    given: frozenset[str]
    infinite: frozenset[str] = frozenset()
    """The moments of a general service law that are declared infinite. Their `values` mean nothing."""

    def number(self, name: str) -> Number:
        value = rational(self.values[name])
        assert value is not None  # `resolve` refuses undefined values
        return value


def too_large(place: str, error: TooLargeError) -> LimitError:
    return LimitError(place, str(error), "Use smaller numbers.")


@contextmanager
def size_limits(place: str) -> Iterator[None]:
    """Give a place to a number that grows past its limit."""
    try:
        yield
    except TooLargeError as error:
        raise too_large(place, error) from None


def as_declared(model: Model, settings: TomlTable) -> dict[str, Toml]:
    """`settings` under the model's own spelling of each name."""
    found = {}
    for written, value in settings.items():
        name = spelled(str(written), model.defaults) or written
        if name in found:
            raise ModelError(model.source, f"{name!r} is given in two spellings", f"Write it as {name} throughout.")
        found[name] = value
    return found


def _unknown(model: Model, name: str) -> UnknownNameError:
    cause = f"unknown parameter {name!r}"
    for key, clock in model.clocks.items():
        if clock.is_arbitrary and clock.moment_order(name):
            cause += f": it is a moment of the arbitrary law of {key!r}"
            remedy = 'Set the fields of that law, or write law = "general", whose first two moments are parameters.'
            if clock.law.name == "general":
                remedy = "Set the mean or the second moment of that law."
            return UnknownNameError(model.source, cause, remedy)
    return UnknownNameError(model.source, cause, suggest(name, model.defaults))


def _is_ordinary(node: Node) -> bool:
    """Whether it is a number that is plainly within the limits."""
    return not isinstance(node, str | Apply) and max(abs(node.numerator), node.denominator) <= _LARGEST


def resolve(model: Model, settings: TomlTable | None = None) -> Parameters:
    definitions = dict(model.defaults)
    settings = as_declared(model, {} if settings is None else settings)
    infinite = set(model.queue.infinite_moments) - settings.keys() if model.queue else set()
    for name in model.queue.moments[1:] if model.queue else ():
        if is_infinite(settings.get(name)):
            infinite.add(name)
            del settings[name]
    for name, value in settings.items():
        if name not in definitions:
            raise _unknown(model, str(name))
        definitions[name] = parse_value(value, model.place(f"the value given for {name}"), Scope(definitions))
    values: dict[str, Node] = {}
    for name in dependency_order(definitions, model.place("parameters")):
        if _is_ordinary(definitions[name]):
            values[name] = definitions[name]
            continue
        place = model.place(f"parameters.{name}")
        with size_limits(place):
            values[name] = tree.limited(substitute(definitions[name], values), _MAX_NODES)
            number = rational(values[name])
            if number and not _SMALLEST <= abs(Fraction(number)) <= _LARGEST:
                raise TooLargeError("the value's size is outside 1e-300 to 1e300")
        if number is None:
            remedy = "Look for a division by zero, or the root or logarithm of a negative number."
            raise ModelError(place, "the value is undefined", remedy)
    for requirement in model.requirements:
        condition, place, cause = requirement
        with size_limits(place):
            holds = requirement.holds(values)
        if not holds:
            used = [f"{name} = {float(rational(values[name]) or 0):g}" for name in sorted(names(condition))]
            raise ModelError(place, cause, f"Change {', '.join(used) or 'it'}.")
    in_order = {name: values[name] for name in definitions}
    return Parameters(definitions, in_order, frozenset(settings), frozenset(infinite))


def sizing_parameters(model: Model) -> set[str]:
    """The parameters that the model's text shows to decide which states and moves exist.

    They stand in a range, a guard, an update or a comparison, or cap a count as in `min(n, N)`,
    or are a power of the orbit.
    """
    nodes = [end for bounds in model.ranges.values() for end in bounds if end is not None]
    for when, rate, then in model.transitions.values():
        nodes += [when, *then.values(), *calls(rate, *tree.COMPARISONS)]
        caps = [call for call in calls(rate, "min", "max") if names(call) & model.ranges.keys()]
        nodes += [cap for cap in caps if all(map(_is_count, cap.args))]
        nodes += [power.args[1] for power in calls(rate, "^") if model.orbit in names(power.args[0])]
    return names(*nodes) & model.defaults.keys()


def _is_count(node: Node) -> bool:
    """Whether the node is a sum of plain multiples of names, such as `N - n + 1`."""
    terms = tree.operands(node, "+")
    factors = [factor for term in terms for factor in tree.operands(term, "*")]
    return all(len(names(term)) <= 1 for term in terms) and not any(isinstance(factor, Apply) for factor in factors)
