"""`CutLaw`: the law of a timed chain whose orbit is cut at some level."""

from dataclasses import dataclass
from functools import cached_property

from orbitq.language.chains.timed import TimedChain
from orbitq.language.expressions.tree import Apply
from orbitq.numerics.solvers.arithmetic import Numbers
from orbitq.numerics.solvers.cutoff import Truncated
from orbitq.numerics.solvers.measures import Reward, rewards
from orbitq.numerics.solvers.timed.timers import Method, Occupancy


def timed_rewards(timed: TimedChain) -> dict[Apply, Reward]:
    """A clock's transition is counted on the ends of timers, whose phases are numbered after the others."""
    found, count = rewards(timed.chain), len(timed.chain.phases)
    for average, reward in found.items():
        if average.op == "rate" and average.args[0] in timed.clock_of:
            found[average] = Reward((phase + count, band) for phase, band in reward.parts)
    return found


@dataclass(frozen=True, kw_only=True)
class CutLaw(Truncated):
    """`ends` is how often a timer ends at each level and phase, and `begins` how often one begins at each node."""

    ends: Numbers
    begins: Numbers

    @classmethod
    def of(cls, method: Method, occupancy: Occupancy) -> "CutLaw":
        graph, space = method.graph, method.space
        joint, ends = (space.zeros(len(occupancy.time), len(graph.timed.chain.phases)) for _ in range(2))
        for k, node in enumerate(graph.nodes):
            if not node.fresh:
                joint[:, node.phase] += occupancy.time[:, k]
                ends[:, node.phase] += occupancy.ends[:, k]
        return cls(joint, space.arithmetic, ends=ends, begins=occupancy.begins)

    @cached_property
    def _ends(self) -> Truncated:
        return Truncated(self.ends, self.arithmetic)

    def _by_level(self, reward: Reward) -> tuple[Numbers, Numbers]:
        count = self.joint.shape[1]
        if reward.parts and reward.parts[0][0] >= count:
            return self._ends.by_level(Reward((phase - count, band) for phase, band in reward.parts))
        return super()._by_level(reward)
