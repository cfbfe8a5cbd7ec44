"""The boundary between a caller and orbitq.

mpmath and FLINT each keep one precision for the whole process. So threads take turns, and each turn starts
from the libraries' usual settings and ends by putting back the caller's.
"""

import logging  # noqa: F401  (a fork must wait for the turn before it takes logging's lock, so that is registered first)
import os
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from fractions import Fraction
from functools import wraps
from typing import ParamSpec, TypeAlias, TypeVar

from orbitq.language.kinds import Toml

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_Settings: TypeAlias = dict[tuple[str, str, str], object]
"""Values by their module, their context in it, and their name."""

_USUAL: _Settings = {
    ("mpmath", "mp", "prec"): 53,
    ("mpmath", "mp", "trap_complex"): False,
    ("mpmath", "mp", "pretty"): False,
    ("flint", "ctx", "prec"): 53,
    ("flint", "ctx", "cap"): 10,
}


class _Thread(threading.local):
    callers: _Settings | None = None
    """The settings to put back, while this thread has the turn."""


_THREAD, _TURN = _Thread(), threading.RLock()
if hasattr(os, "register_at_fork"):  # A child forked in the middle of a call would inherit locks that nobody releases.
    os.register_at_fork(before=_TURN.acquire, after_in_parent=_TURN.release, after_in_child=_TURN.release)


def _exchange(settings: _Settings) -> _Settings:
    """Put these in force, and return those that were. A library that is not loaded yet has the usual ones."""
    former = dict(_USUAL)
    for key, value in settings.items():
        module, context, name = key
        if (holder := getattr(sys.modules.get(module), context, None)) is not None:
            former[key] = getattr(holder, name)
            setattr(holder, name, value)
    return former


def _usual_float_errors() -> AbstractContextManager[object]:
    errstate = getattr(sys.modules.get("numpy"), "errstate", None)
    return errstate(all="warn", under="ignore") if errstate else nullcontext()


@contextmanager
def own_turn() -> Iterator[None]:
    """Within a turn, this changes nothing."""
    if _THREAD.callers is not None:
        yield
        return
    with _TURN, _usual_float_errors():
        _THREAD.callers = _exchange(_USUAL)
        try:
            yield
        finally:
            callers, _THREAD.callers = _THREAD.callers, None
            _exchange(callers or {})


@contextmanager
def callers_turn() -> Iterator[None]:
    """Give up the turn, to run the caller's code or to wait for other threads."""
    if (callers := _THREAD.callers) is None:
        yield
        return
    own = _exchange(callers)
    _THREAD.callers = None
    _TURN.release()
    try:
        yield
    finally:
        _take_back()
        _THREAD.callers = _exchange(own)


def _take_back() -> None:
    """The enclosing turn will release the lock, so an interruption has to wait until it is held again."""
    try:
        _TURN.acquire()
    except BaseException:
        _take_back()
        raise


def guarded(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """For whatever a user can call. It runs in a turn of its own, and its `progress` in the caller's."""

    @wraps(function)
    def call(*args: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        with own_turn():
            values = [_table(value) for value in args]
            named = {name: _table(value) for name, value in keywords.items()}
            if named.get("progress"):
                named["progress"] = callers_turn()(named["progress"])
            return function(*values, **named)

    return call


def _table(argument: Toml) -> Toml:
    """NumPy's whole numbers become Python's."""
    if type(argument).__module__ == "numpy" and hasattr(type(argument), "denominator"):
        return int(argument)
    return _written_out(argument) if isinstance(argument, Mapping) else argument


def _written_out(value: Toml) -> Toml:
    """An mpmath number prints to the precision in force, so it is written out here to the digits that it has."""
    if isinstance(value, Mapping):
        return {key: _written_out(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_written_out, value))
    if not type(value).__module__.startswith("mpmath") or not hasattr(type(value), "man_exp"):
        return value
    from mpmath import libmp

    bits = max(libmp.bitcount(value.man), 53)
    text = libmp.to_str(value._mpf_, libmp.prec_to_dps(bits))
    if not value.man or abs(value.exp) > 4000 or libmp.from_str(text, bits, libmp.round_nearest) == value._mpf_:
        return text
    return Fraction(*map(int, libmp.to_rational(value._mpf_)))
