"""The two ways in which cosim fails. A message says where, what, and how to fix it."""

import difflib
import importlib.util
from collections.abc import Iterable
from pathlib import Path

# A word with fewer letters is the start of too many choices to tell which one was meant.
_SHORTEST_PREFIX = 3


class InputError(ValueError):
    """Bad input: exit status 2 on the command line."""


class RunError(RuntimeError):
    """A failure while running: exit status 1 on the command line."""


def refuse_shadowing() -> None:
    """Raise an InputError if a file of the user's, such as `scheduler.py`, hides cosim's package `scheduler`."""
    spec = importlib.util.find_spec("scheduler")
    if spec and spec.origin and not Path(spec.origin).with_name("registry.py").is_file():
        raise InputError(f"{spec.origin} hides cosim's own package `scheduler`. Rename it, to mine.py for example.")


def suggest(word: str, choices: Iterable[str], prefix: str = "") -> str:
    """A sentence for an error message, which offers the nearest choice or else lists all of them.

    Parameters
    ----------
    word : str
        What the user wrote.
    choices : iterable of str
        What would have been valid.
    prefix : str
        Written before the nearest choice, such as the table "traffic." before a key.
    """
    choices = list(choices)
    nearest = _nearest(word.lower(), choices)
    if nearest is None:
        return f"Choose from: {', '.join(choices)}."
    return f"Did you mean {prefix}{nearest}?"


def _nearest(word: str, choices: list[str]) -> str | None:
    """The first choice that starts with the word, else one that is spelt like it, else one whose first word is."""
    if len(word) >= _SHORTEST_PREFIX:
        for choice in choices:
            if choice.startswith(word):
                return choice
    similar = difflib.get_close_matches(word, choices, n=1)
    if similar:
        return similar[0]
    first_words = [choice.partition("_")[0] for choice in choices]
    similar = difflib.get_close_matches(word, first_words, n=1)
    if similar:
        return choices[first_words.index(similar[0])]
    return None


def describe(error: BaseException) -> str:
    """One message for any error, as the terminal and `run.json` give it."""
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return f"{type(error).__name__}: {error}"
