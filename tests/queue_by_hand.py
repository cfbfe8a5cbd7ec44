"""The exact law of a small queue, from the words of docs/queues.md and with nothing of the compiler.

It reads like an event simulation that follows each server, each customer of the orbit and each timer. But every
random choice is tried in turn, which gives a Markov chain. Each time is a rate or a law of phase type.
"""

from collections import Counter

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.linalg import spsolve

JOBS = ("service", "second", "slow")


class Run:
    """One event. `script` has the outcomes of its first choices, and `others` collects the scripts not yet tried."""

    def __init__(self, parts, state, script=()):
        self.q, self.script, self.made, self.others, self.weight = parts, script, [], [], 1.0
        doing, down, orbit, self.waiting, self.stock, self.power, self.slow, timers = state
        self.doing, self.down, self.orbit, self.timers = list(doing), list(down), set(orbit), dict(timers)
        self.counts, self.servers = Counter(), range(len(doing))
        self.vacations, self.breakdowns = parts.get("vacations", {}), parts.get("breakdowns", {})

    def state(self):
        places = tuple(self.doing), tuple(self.down), frozenset(self.orbit)
        return *places, self.waiting, self.stock, self.power, self.slow, frozenset(self.timers.items())

    def draw(self, shares):
        possible = [k for k, share in enumerate(shares) if share]
        if len(self.made) < len(self.script):
            possible = [self.script[len(self.made)]]
        self.others += [(*self.made, other) for other in possible[1:]]
        self.made.append(possible[0])
        self.weight *= shares[possible[0]]
        return possible[0]

    def happens(self, probability):
        return self.draw([1 - probability, probability])

    def one_of(self, items):
        return sorted(items)[self.draw([1 / len(items)] * len(items))]

    def free(self):
        return [n for n in self.servers if self.doing[n] == "idle" and not self.down[n]]

    def busy(self):
        return [n for n in self.servers if self.doing[n] in JOBS and not self.down[n]]

    def at_servers(self):
        return sum(doing in JOBS for doing in self.doing)

    def present(self):
        return len(self.orbit) + self.waiting + self.at_servers()

    def can_start(self, spare=0):
        has_item = "inventory" not in self.q or self.stock > self.at_servers()
        return self.power == "on" and len(self.free()) > spare and has_item

    def wanted(self):
        """Each timer that exists, with its law and whether it advances."""
        q, fails, found = self.q, self.breakdowns, {}
        for n, doing in enumerate(self.doing):
            is_idle = n in self.free() and self.power == "on"
            if doing != "idle" and not (self.down[n] and fails["customer"] == "repeat"):
                found[doing, n] = self.law_of(doing), not self.down[n]
            if self.down[n]:
                found["repair", n] = fails["repair"], True
            if fails:
                found["failure", n] = fails["rate"], n in self.busy() or (is_idle and fails.get("idle") is True)
            if is_idle and fails.get("idle", True) is not True:
                found["idle_failure", n] = fails["idle"], True
            if is_idle and "outgoing" in q:
                found["dial", n] = q["outgoing"]["rate"], True
        for place in self.orbit:
            if "impatience" in q:
                found["patience", place] = q["impatience"], True
            if not isinstance(q["retrial"], dict):
                found["retrial", place] = q["retrial"], True
        if isinstance(q["retrial"], dict) and self.orbit and self.can_start(q.get("guard_channels", 0)):
            found["head", 0] = q["retrial"]["rate"], True
        if self.slow:
            found["working", 0] = self.vacations["rate"], True
        if self.power == "setup":
            found["setup", 0] = q["setup"], set(self.doing) != {"vacation"}
        if "inventory" in q and self.stock <= q["inventory"]["s"]:
            found["lead", 0] = q["inventory"]["replenishment"], True
        if "negative" in q:
            found["negative", 0] = q["negative"], True
        arrivals = q["arrivals"]["rate"] if isinstance(q["arrivals"], dict) else q["arrivals"]
        return found | {("arrival", 0): (arrivals * (q["sources"] - self.present() if "sources" in q else 1), True)}

    def law_of(self, doing):
        places = {
            "second": ("second_service", "rate"),
            "slow": ("vacations", "service"),
            "vacation": ("vacations", "rate"),
            "outgoing": ("outgoing", "service"),
        }
        return self.q["service"] if doing == "service" else self.q[places[doing][0]][places[doing][1]]

    def settle(self, before):
        while self.waiting and self.can_start():
            self.waiting -= 1
            self.begin(self.one_of(self.free()))
        if "setup" in self.q and before and not self.present():
            self.power = "off"
        wanted = self.wanted()
        for key, (law, _) in wanted.items():
            if key not in self.timers:
                self.timers[key] = self.draw(phases(law)[0])
        self.timers = {key: self.timers[key] for key in wanted}

    def assign(self, n, doing):
        self.timers.pop((self.doing[n], n), None)
        self.doing[n] = doing

    def begin(self, n):
        self.assign(n, "slow" if self.slow else "service")

    def join(self, count=1):
        for _ in range(count):
            if empty := set(range(self.q["orbit_size"])) - self.orbit:
                self.orbit.add(min(empty))
            else:
                self.counts["lost"] += 1

    def collide(self):
        self.assign(self.one_of(self.busy()), "idle")
        self.join()

    # What happens when each timer ends

    def arrival(self, _):
        q = self.q
        size = left = 1 + self.draw(q["arrivals"]["sizes"]) if isinstance(q["arrivals"], dict) else 1
        if size + self.present() > q.get("sources", np.inf):
            return
        self.counts["offered"] += size
        if q.get("inventory", {}).get("stockout") == "lost" and not self.stock:
            self.counts.update(lost=size, lost_sales=size)
            return
        while left and self.can_start():
            self.begin(self.one_of(self.free()))
            left -= 1
        while left and self.power == "on" and self.waiting < q.get("waiting_room", 0):
            self.waiting, left = self.waiting + 1, left - 1
        may_clash = left == size and self.busy()
        if may_clash and "preemption" in q and self.happens(q["preemption"]["probability"]):
            self.begin(self.one_of(self.busy()))
            self.counts["lost"] += q["preemption"]["customer"] == "lost"
            self.join(q["preemption"]["customer"] == "orbit")
            left, may_clash = left - 1, False
        if self.happens(q.get("balking", 0)):
            self.counts["lost"] += left
            return
        if may_clash and q.get("collisions"):
            self.collide()
        self.join(left)
        if self.power == "off" and self.orbit:
            self.power = "setup"

    def retrial(self, place):
        if self.can_start(self.q.get("guard_channels", 0)):
            self.orbit.remove(place)
            self.begin(self.one_of(self.free()))
        elif self.happens(self.q.get("give_up", 0)):
            self.patience(place)
        elif self.q.get("collisions") and self.busy() and not self.can_start():
            self.collide()

    def head(self, _):
        self.retrial(min(self.orbit))

    def patience(self, place):
        self.orbit.remove(place)
        self.counts["lost"] += 1

    def service(self, n):
        if "second_service" in self.q and self.happens(self.q["second_service"].get("probability", 1)):
            self.assign(n, "second")
        else:
            self.second(n)

    def second(self, n):
        self.assign(n, "idle")
        if self.happens(self.q.get("feedback", 0)):
            self.join()
        else:
            self.counts["throughput"] += 1
            self.stock -= "inventory" in self.q
        plan = self.vacations
        if "service" in plan:
            if not self.present():
                self.slow = True
            elif self.slow and plan.get("interruption"):
                self.speed_up()
        elif plan:
            is_needed = self.orbit or self.waiting or plan["policy"] == "bernoulli"
            if not is_needed or self.happens(plan.get("probability", 0)):
                self.assign(n, "vacation")

    def vacation(self, n):
        if self.vacations["policy"] != "multiple" or self.orbit or self.waiting:
            self.assign(n, "idle")

    def working(self, _):
        if self.vacations["policy"] == "single" or self.present():
            self.speed_up()

    def speed_up(self):
        self.slow = False
        for n in self.busy():
            if self.doing[n] == "slow":
                self.begin(n)

    def failure(self, n):
        self.down[n], fate = True, self.breakdowns["customer"]
        if self.doing[n] != "idle" and fate in ("orbit", "lost"):
            self.assign(n, "idle")
            self.counts["lost"] += fate == "lost"
            self.join(fate == "orbit")

    def repair(self, n):
        self.down[n] = False

    def dial(self, n):
        self.assign(n, "outgoing")

    def outgoing(self, n):
        self.assign(n, "idle")

    def setup(self, _):
        self.power = "on"

    def lead(self, _):
        plan = self.q["inventory"]
        self.stock = plan["S"] if "S" in plan else self.stock + plan["Q"]
        self.counts["reorders"] += 1

    def negative(self, _):
        if self.busy():
            self.assign(self.one_of(self.busy()), "idle")
            self.counts["lost"] += 1

    def end(self, key):
        before = self.present()
        del self.timers[key]
        getattr(self, {"slow": "service", "idle_failure": "failure"}.get(key[0], key[0]))(key[1])
        self.settle(before)

    def readings(self):
        size = len(self.doing)
        return {
            "orbit": len(self.orbit),
            "blocking": not self.free() or self.power != "on",
            "busy": len(self.busy()),
            "vacation": self.slow + self.doing.count("vacation") / size,
            "down": sum(self.down) / size,
            "stock": self.stock,
            "stockout": not self.stock,
        }


def phases(law):
    return (law["probabilities"], law["generator"]) if isinstance(law, dict) else ([1], [[-law]])


def moves(parts, state):
    """Each rate, with the state that it leads to and what it counts."""
    here = Run(parts, state)
    for key, (law, advances) in here.wanted().items():
        row = phases(law)[1][here.timers[key]] if advances else []
        for phase, rate in enumerate(row):
            if rate > 0:
                yield rate, (*state[:-1], frozenset((here.timers | {key: phase}).items())), {}
        scripts = [()] if sum(row) < 0 else []
        for script in scripts:
            run = Run(parts, state, script)
            run.end(key)
            scripts += run.others
            yield -sum(row) * run.weight, run.state(), run.counts


def measures(parts):
    """The standard measures, whether or not the queue has the feature of each."""
    size = parts["servers"]
    first = Run(parts, (["idle"] * size, [False] * size, (), 0, 0, "on", False, ()))
    first.settle(0)
    states, index, entries, rewards = [first.state()], {first.state(): 0}, [], []
    for source, state in enumerate(states):
        rewards.append(Counter(Run(parts, state).readings()))
        for rate, new, counts in moves(parts, state):
            if (target := index.setdefault(new, len(states))) == len(states):
                states.append(new)
            entries += [(target, source, rate), (source, source, -rate)]
            rewards[-1].update({name: rate * count for name, count in counts.items()})
    entries = [entry for entry in entries if entry[0]] + [(0, k, 1.0) for k in range(len(states))]
    rows, columns, rates = zip(*entries, strict=True)
    pmf = spsolve(coo_matrix((rates, (rows, columns))).tocsc(), np.eye(1, len(states))[0])
    found = {name: pmf @ [reward[name] for reward in rewards] for name in set().union(*rewards)}
    shares = {"wait": "orbit", "loss": "lost", "lost_sales": "lost_sales"}
    return found | {name: found.get(count, 0) / found["offered"] for name, count in shares.items()}
