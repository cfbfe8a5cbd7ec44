"""Terminal text and progress, for the views and the commands. Users' text is never read as markup."""

import sys
import textwrap
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from orbitq.language.files.strict_json import strict_json

WIDTH = 110


def plain(text: str) -> str:
    """`text` with control characters made visible, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def paragraph(text: str, indent: int = 2) -> str:
    """Wrapped at spaces, with continuation lines set in further."""
    margin = " " * indent
    wrapper = textwrap.TextWrapper(WIDTH, margin, margin + "    ", break_long_words=False, break_on_hyphens=False)
    return wrapper.fill(plain(text))


def table(rows: Iterable[Sequence[str]], indent: int = 2) -> list[str]:
    """Left-aligned columns."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [(" " * indent + "  ".join(map(str.ljust, row, widths))).rstrip() for row in cells]


def phase_label(variables: Sequence[str], phase: Sequence[int]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in zip(variables, phase, strict=True))


@contextmanager
def working(message: str) -> Iterator[None]:
    """A spinner on stderr, if that is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console

    with Console(stderr=True).status(message):
        yield


def emit(result: object, warnings: Iterable[str] = ()) -> None:
    """Print text as it is and anything else as JSON, with null for NaN and infinity."""
    for warning in warnings:
        print(f"warning: {plain(warning)}", file=sys.stderr)
    print(result if isinstance(result, str) else strict_json(result, lambda _: None, indent=2))


@contextmanager
def counting(message: str) -> Iterator[Callable[[int, int], None]]:
    """Progress on stderr: a bar in a terminal, and elsewhere a line every few seconds."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(message)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    last = time.monotonic()

    def report(done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last > 3:
            last = time.monotonic()
            print(f"{message}: {done} of {total}", file=sys.stderr, flush=True)

    yield report
