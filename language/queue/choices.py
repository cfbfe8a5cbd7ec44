"""The choices that a queue's transitions are made of. Those that take a branch go on from where its steps lead."""

from collections.abc import Iterator
from itertools import combinations
from itertools import product as each_way

from orbitq.language.queue.branch import Branch, chance, only_if, room, total
from orbitq.language.queue.servers import fixed_servers
from orbitq.language.queue.variables import Variables


class Choices(Variables):
    def chance(self, feature: str) -> list[tuple[bool, Branch]]:
        """Whether a feature with a probability strikes."""
        return chance(self.has.get(feature))

    def startable(self, before: Branch, stock: str = "") -> str:
        """The arguments of `min` for the number of services that can begin: each needs a server and an item."""
        servers = f"{self.queue.servers} - ({before.after(self.occupied)})"
        return f"{servers}, {stock or before.after([self.k])} - ({before.after(self.served)})"

    def places(self, count: int) -> Iterator[tuple[int, Branch]]:
        """How many of `count` customers can begin a service at once."""
        if not self.k:
            yield from room(self.taken, self.queue.servers, count)
            return
        free = f"min({self.startable(Branch())})"
        yield count, only_if(f"{free} >= {count}")
        yield from ((fits, only_if(f"{free} == {fits}")) for fits in range(count))

    def starts(self, before: Branch, count: int = 1) -> Iterator[Branch]:
        """`count` services begin: of which kind, on which servers and in which phases."""
        kinds = {"service": Branch()}
        if self.working and count:
            away = before.after(self.working.counters)
            kinds = {"service": only_if(f"{away} == 0"), "slow_service": only_if(f"{away} > 0")}
        for kind, guard in kinds.items():
            yield from (before + guard + start for start in self._seats(before, kind, count))

    def _seats(self, before: Branch, kind: str, count: int) -> Iterator[Branch]:
        """Servers that are followed one by one are chosen at random among the free."""
        if len(self.pools) == 1:
            yield from self.pools[0].jobs[kind].starts(count)
            return
        free = f"{len(self.pools)} - ({before.after(self.occupied)})"
        share = tuple(f"{k + 1} / max(1, {free} - {k})" for k in range(count))
        for chosen in combinations(self.pools, count):
            are_free = Branch(tuple(f"{before.after(pool.taken)} == 0" for pool in chosen), share)
            yield from (sum(ways, are_free) for ways in each_way(*(pool.jobs[kind].starts() for pool in chosen)))

    def joins(self, count: int) -> Iterator[Branch]:
        """`count` customers go to the orbit, and those that do not fit are lost."""
        if "orbit_size" not in self.has:
            yield Branch(steps={self.i: count})
            return
        for fits, guard in room(self.i, self.has["orbit_size"], count):
            yield guard + Branch(steps={self.i: fits}, lost=count - fits)

    def refills(self, before: Branch) -> Iterator[Branch]:
        """If a server or an item has come free, a customer from the waiting room takes it."""
        if self.w and self.k:
            yield from self._from_waiting_room(before, 1)
        elif self.w and before.change(self.occupied) < 0:
            yield before + only_if(f"{self.w} == 0")
            yield from (start + Branch((f"{self.w} > 0",), steps={self.w: -1}) for start in self.starts(before))
        else:
            yield before

    def restocked(self, before: Branch) -> Iterator[Branch]:
        """An order comes, and those who waited for an item begin their services."""
        k, quantity = self.k, self.has.get("inventory.Q")
        before += Branch(shifts=((k, 1, quantity or f"{self.has['inventory']} - {k}"),))
        if not self.w:
            yield before
            return
        most = fixed_servers(self.queue, "an inventory and a waiting room")
        yield from self._from_waiting_room(before, most, f"{k} + {quantity}" if quantity else self.has["inventory"])

    def _from_waiting_room(self, before: Branch, most: int, stock: str = "") -> Iterator[Branch]:
        ready = f"min({self.w}, {self.startable(before, stock)})"
        for count in range(most + 1):
            yield from self.starts(before + Branch((f"{ready} == {count}",), steps={self.w: -count}), count)

    def victims(self) -> Iterator[Branch]:
        """One customer in service, chosen at random, leaves its server."""
        groups = [group for pool in self.pools for group in pool.groups()]
        for group in groups:
            share = (f"{group.size} / ({self.busy})",) if len(groups) > 1 else ()
            yield Branch((f"{group.size} > 0",), share) + group.cut_short()

    def clashes(self, before: Branch, count: int) -> Iterator[Branch]:
        """`count` customers who found no place collide with one in service; all go to the orbit."""
        for victim in self.victims():
            for join in self.joins(count + 1):
                yield from self.refills(before + victim + join)

    def anyone_waits(self, before: Branch) -> list[tuple[bool, Branch]]:
        """Whether there is a customer in the orbit or the waiting room."""
        if before.change([self.i]) > 0:
            return [(True, before)]
        waiting = total([self.i, self.w])
        return [(True, before + only_if(f"{waiting} > 0")), (False, before + only_if(f"{waiting} == 0"))]
