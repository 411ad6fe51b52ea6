"""The two ways in which cosim fails. A message says where, what, and how to fix it."""

import difflib
import importlib.util
from collections.abc import Iterable
from pathlib import Path


def refuse_shadowing() -> None:
    spec = importlib.util.find_spec("scheduler")
    if spec and spec.origin and not Path(spec.origin).with_name("registry.py").is_file():
        raise InputError(f"{spec.origin} hides cosim's own package `scheduler`. Rename it, to mine.py for example.")


class InputError(ValueError):
    """Bad input: exit status 2 on the command line."""


class RunError(RuntimeError):
    """A failure while running: exit status 1 on the command line."""


def suggest(word: str, choices: Iterable[str], prefix: str = "") -> str:
    """The nearest choice as a question, or else all of them."""
    choices = list(choices)
    starts = [choice for choice in choices if len(word) > 2 and choice.startswith(word.lower())]
    near = starts or difflib.get_close_matches(word.lower(), choices, n=1)
    stem = difflib.get_close_matches(word.lower(), [choice.split("_")[0] for choice in choices], n=1)
    near = near or [choice for choice in choices if choice.split("_")[0] in stem]
    return f"Did you mean {prefix}{near[0]}?" if near else f"Choose from: {', '.join(choices)}."


def describe(error: BaseException) -> str:
    """One message for any error, as the terminal and `run.json` give it."""
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return f"{type(error).__name__}: {error}"
