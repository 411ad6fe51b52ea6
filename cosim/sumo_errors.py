"""Why SUMO failed, in its own words."""

import re
import signal
from contextlib import suppress

from cosim.errors import InputError, RunError

_LIBRARIES = "libgl1 libx11-6 libxext6 libxrender1 libatomic1"
_MOST_LINES = 6


def failure(what: str, log: str, status: int | None, loading: bool = False) -> InputError | RunError:
    """The error to raise. A configuration that SUMO refuses while `loading` is bad input."""
    if missing := re.search(r"(\S+): cannot open shared object file", log):
        fix = f"On Debian or Ubuntu: sudo apt-get install {_LIBRARIES}"
        return RunError(f"SUMO needs the system library {missing.group(1)}. {fix}")
    # An error's further lines are indented.
    errors = [" ".join(text.split()) for text in re.findall(r"^Error: (.*(?:\n .*)*)", log, flags=re.MULTILINE)]
    errors = [text for text in dict.fromkeys(errors) if text != "Process Error"]
    if status is not None and status < 0 and not errors:
        name = f"signal {-status}"
        with suppress(ValueError):
            name = signal.Signals(-status).name
        return RunError(f"{what}: it was killed by {name}. Did memory run out?")
    cause = " ".join(errors[:_MOST_LINES] or log.strip().splitlines()[-2:]) or "it gave no reason."
    return (InputError if loading and errors else RunError)(f"{what}: {cause}")
