"""Which timers can run to their end whatever happens. The queue is stable only if their means are finite."""

from orbitq.language.chains.timed import TimedChain


def can_last(timed: TimedChain, key: str) -> bool:
    """Whether there is a state in which nothing but its own end removes a timer of this clock."""
    ends = timed.model.clocks[key].transitions
    following = {}
    for phase, level, stack in timed.states:
        if key in stack:
            steps = ((move, level + move.jump) for move in timed.moves(phase, level) if move.transition not in ends)
            kept = ((move.target, there, timed.kept(stack, move, move.target, there)) for move, there in steps)
            following[phase, level, stack] = [
                (target, there, timed.begun(left, target, there)) if key in left else None
                for target, there, left in kept
            ]
    dropped: set[object] = {None}
    while more := {state for state, own in following.items() if state not in dropped and not dropped.isdisjoint(own)}:
        dropped |= more
    return not dropped >= following.keys()
