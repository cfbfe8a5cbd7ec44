"""The loss system that bounds a queue with a finite orbit, after Abramov.

If the orbit were always full, its retrials would add their whole rate to the arrivals, and a customer
who found every server busy would be lost.
"""

from collections.abc import Mapping
from typing import NamedTuple

from orbitq.language.errors import NotApplicableError
from orbitq.language.expressions.tree import Node, apply, substitute
from orbitq.language.laws import Law
from orbitq.language.laws.gamma import Exponential
from orbitq.language.model import Model


class LossSystem(NamedTuple):
    """`load` is the offered traffic in erlangs. `arrivals` gives the shape of the times between arrivals."""

    servers: int
    load: Node
    arrivals: Law | None


def loss_system(model: Model, values: Mapping[str, Node], means: Mapping[str, Node] | None = None) -> LossSystem:
    """`means` has the mean of each of the queue's renewal laws, `arrivals` and `retrial`."""
    queue, means = model.queue, means or {}
    plain = queue and queue.features.keys() == {"orbit_size"} and isinstance(queue.laws["service"], Exponential)
    if not (queue and plain and (queue.is_poisson or "arrivals" in means)):
        cause = "the bounds need a [queue] with renewal arrivals, exponential service and an orbit_size only"
        raise NotApplicableError(model.source, cause, "Start from `orbitq models loss`.")
    rates = [apply("^", mean, -1) for mean in means.values()]
    if "arrivals" not in means:
        rates.append(queue.node(queue.events[0].rate))
    rates += [apply("*", queue.node(queue.features["orbit_size"]), queue.retrial_rate or 0)]
    rates += [queue.node(queue.constant_rate or "0")]
    servers = substitute(queue.node(queue.servers), values)
    if not isinstance(servers, int) or servers > 100_000:
        raise NotApplicableError(model.place("queue.servers"), "expected a whole number up to 100,000", "Mend it.")
    load = apply("*", apply("+", *rates), apply("^", queue.laws["service"]["rate"], -1))
    return LossSystem(servers, load, queue.laws.get("arrivals"))
