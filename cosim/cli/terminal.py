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
"""The letters in a line of output."""
# In a log, progress gets a line at most this often.
_LINE_EVERY_S = 5.0


def say(text: str, error: bool = False) -> None:
    """Print text as it is, to standard error if `error`. Letters that the stream cannot encode are escaped."""
    stream = sys.stderr if error else sys.stdout
    if stream is None:
        return
    try:
        encoding = stream.encoding or "utf-8"
        printable = text.encode(encoding, "backslashreplace").decode(encoding)
        print(printable, file=stream, flush=True)
    except OSError as failure:
        # Nobody is reading, which is no reason to stop writing the results to their folder.
        with suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if not error and not isinstance(failure, BrokenPipeError):
            say(f"warning: standard output: {failure.strerror}.", error=True)


def paragraph(text: str, error: bool = False) -> None:
    """Print text broken into lines, with all but the first indented."""
    wrapped = textwrap.fill(text, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
    say(wrapped, error)


def warn(messages: Iterable[str]) -> None:
    """Print each message as a warning."""
    for message in messages:
        say(f"warning: {message}", error=True)


def table(header: Sequence[str], rows: Iterable[Sequence[str]], width: int = WIDTH) -> None:
    """Print a table of at most `width` letters across. The first column is set left, and the others right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for index, title in enumerate(header):
        grid.add_column(title, justify="right" if index else "left", overflow="fold")
    for row in rows:
        grid.add_row(*row)
    text = io.StringIO()
    console = Console(file=text, width=width, markup=False, emoji=False, highlight=False, color_system=None)
    console.print(grid)
    lines = text.getvalue().replace("─", "-").splitlines()
    say("\n".join(line.rstrip() for line in lines))


@contextmanager
def progress_bar(quiet: bool) -> Iterator[Progress]:
    """A function that shows progress: as a bar on a terminal, as a line now and then in a log, or not if `quiet`."""
    if quiet or sys.stderr is None:
        yield no_progress
    elif sys.stderr.isatty():
        with _progress_as_bar() as show_progress:
            yield show_progress
    else:
        yield _progress_as_lines()


@contextmanager
def _progress_as_bar() -> Iterator[Progress]:
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=None)

        def show_progress(done: float, total: float | None, doing: str) -> None:
            bar.update(task, completed=done, total=total, description=doing)

        yield show_progress


def _progress_as_lines() -> Progress:
    last_line_s = -_LINE_EVERY_S

    def show_progress(done: float, total: float | None, doing: str) -> None:
        nonlocal last_line_s
        if time.monotonic() - last_line_s < _LINE_EVERY_S:
            return
        last_line_s = time.monotonic()
        line = doing
        if done:
            line += f": {int(done)}"
            if total:
                line += f" of {total:g}"
        say(line, error=True)

    return show_progress
