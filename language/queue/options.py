"""`Options`: the table of one feature, read under the several names that the literature gives its keys."""

import re
from collections.abc import Mapping
from difflib import get_close_matches

from orbitq.language.errors import ModelError, suggest
from orbitq.language.expressions.values import brief, check_keys
from orbitq.language.kinds import Toml
from orbitq.language.laws import LAWS, law_name
from orbitq.language.queue.parts import Queue
from orbitq.language.queue.times import check_symbol, read_time

_LENGTHS = ("time", "duration", "length")


class Options:
    """Each method takes its key out of the table, and `close` refuses what is left. The first name is the usual one."""

    def __init__(self, queue: Queue, value: Toml, key: str, example: str) -> None:
        self.queue, self.key, self.example = queue, key, f"{key} = {example}"
        self.place = f"{queue.namer.place}.{key}"
        if not isinstance(value, Mapping):
            raise ModelError(self.place, f"expected a table, found {brief(value)}", f"Write {self.example}.")
        self.left = dict(value)
        self.known: list[str] = []

    def take(self, *names: str) -> tuple[str, Toml]:
        """The key as it is written, and its value, which is None if it is absent."""
        self.known += names
        given = [name for name in names if name in self.left]
        if len(given) > 1:
            raise ModelError(self.place, f"{given[0]!r} and {given[1]!r} mean the same", "Drop one.")
        return (given[0], self.left.pop(given[0])) if given else (names[0], None)

    def missing(self, name: str, remedy: str = "") -> ModelError:
        """A key that is left and looks like this one is the likelier fault."""
        for key in get_close_matches(name, map(str, self.left), n=1, cutoff=0.75):
            return ModelError(self.place, f"unknown key {key!r}", f"Did you mean {name!r}?")
        return ModelError(self.place, f"{name!r} is missing", remedy or f"Add it, as in {self.example}.")

    def word(self, words: Mapping[str, tuple[str, ...]], *names: str) -> str:
        """One of `words`, each of which has its synonyms; "" if the key is absent."""
        name, value = self.take(*names)
        if value is None:
            return ""
        written = re.sub("[- ]", "_", str(value).strip().lower())
        for word, synonyms in words.items():
            if written in (word, *synonyms):
                return word
        raise ModelError(f"{self.place}.{name}", f"unknown {name} {brief(value)}", f"Use one of: {', '.join(words)}.")

    def flag(self, *names: str) -> bool:
        name, value = self.take(*names)
        if not isinstance(value, bool | None):
            raise ModelError(f"{self.place}.{name}", f"found {brief(value)}", "Write true or false.")
        return bool(value)

    def number(self, parameter: str, *names: str, is_probability: bool = False) -> str:
        """Its text, or "" if the key is absent."""
        name, value = self.take(*names)
        if value is None:
            return ""
        return self.queue.namer.bounded(value, parameter, f"{self.key}.{name}", is_probability=is_probability)

    def probability(self, parameter: str) -> str:
        return self.number(parameter, "probability", "p", is_probability=True)

    def time(self, time: str, rate: str, *names: str, clock: bool = False, required: bool = True) -> bool:
        """Read a time that has a key of its own, and say whether it is there."""
        name, value = self.take(*names)
        if value is None:
            if required:
                raise self.missing(name)
            return False
        if name.endswith(_LENGTHS) and not isinstance(value, Mapping):
            fixed = f'{name} = {{ law = "deterministic", time = {brief(value)} }}'
            remedy = f"Write {names[0]} = ... for the rate of an exponential time, or {fixed}."
            raise ModelError(f"{self.place}.{name}", "a number here could be a rate or a length of time", remedy)
        read_time(self.queue, time, value, rate, f"{self.key}.{name}", clock=clock)
        return True

    def own_time(self, time: str, rate: str, *names: str, clock: bool = False) -> None:
        """Read the feature's own time, whose law may also be all that is left of the table."""
        if self.left.keys() & {"law", "symbol"}:
            self._check_law_keys()
            read_time(self.queue, time, self.left, rate, self.key, clock=clock)
            self.left = {}
        else:
            self.time(time, rate, "rate", *names, *_LENGTHS, clock=clock)

    def _check_law_keys(self) -> None:
        """A misspelt key may be meant for the feature as well as for its law."""
        check_symbol(self.left, self.place)
        fields = LAWS[law_name(self.left, self.place)].depths
        check_keys(self.left, [*self.known, *fields, "law", "symbol", "offset"], self.place)

    def close(self) -> None:
        for key in self.left:
            remedy = suggest(str(key), self.known)
            if key in ("law", "symbol"):
                remedy = f"Put it in the table of the time that it is for, as in {self.example}."
            raise ModelError(self.place, f"unknown key {key!r}", remedy)
