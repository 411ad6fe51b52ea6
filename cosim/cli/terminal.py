"""Results go to standard output, and progress and warnings to standard error. Either may be closed."""

import io
import os
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

from cosim.processes.parallel import Progress, no_progress

WIDTH = 80
_LINE_EVERY_S = 5.0


def say(text: str, error: bool = False) -> None:
    stream = sys.stderr if error else sys.stdout
    if stream is None:
        return
    try:
        encoding = stream.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError as failure:
        # Nobody is reading, which is no reason to stop writing the results to their folder.
        with suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if not error and not isinstance(failure, BrokenPipeError):
            say(f"warning: standard output: {failure.strerror}.", error=True)


def paragraph(text: str, error: bool = False) -> None:
    say(
        textwrap.fill(text, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False),
        error,
    )


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        say(f"warning: {message}", error=True)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], width: int = WIDTH) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for index, title in enumerate(header):
        grid.add_column(title, justify="right" if index else "left", overflow="fold")
    for row in rows:
        grid.add_row(*row)
    text = io.StringIO()
    Console(file=text, width=width, markup=False, emoji=False, highlight=False, color_system=None).print(grid)
    say("\n".join(line.rstrip() for line in text.getvalue().replace("─", "-").splitlines()))


@contextmanager
def progress_bar(quiet: bool) -> Iterator[Progress]:
    """A bar on a terminal. In a log, a line now and then."""
    if quiet or sys.stderr is None:
        yield no_progress
    elif sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        parts = (progress.TextColumn("{task.description}", markup=False), progress.BarColumn())
        with progress.Progress(
            *parts,
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        ) as bar:
            task = bar.add_task("", total=None)
            yield lambda done, total, doing: bar.update(task, completed=done, total=total, description=doing)
    else:
        last_s = -_LINE_EVERY_S

        def line(done: float, total: float | None, doing: str) -> None:
            nonlocal last_s
            if time.monotonic() - last_s >= _LINE_EVERY_S:
                last_s = time.monotonic()
                say(
                    f"{doing}: {int(done)}" + (f" of {total:g}" if total else "") if done else doing,
                    error=True,
                )

        yield line
