"""The entry point of `python -m cosim`. It sets up the process, and then hands over to `cosim.cli`."""

import gc
import os
import sys

from cosim.processes.signals import INTERRUPTED_STATUS, stop_on_signals, stop_requested

# Imports and figures make many objects that last, which Python's default threshold of 700 keeps revisiting.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000

try:
    stop_on_signals()  # First of all, so that a request to stop is heeded during the imports too.
    # As in a sweep's workers: the matrices are small, and more threads would only fight with SUMO.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    from cosim.cli.app import main

    main()
finally:
    gc.freeze()  # Spares the exit a last search for garbage.
    if stop_requested.is_set():
        # If the interrupt passed through an exec(), Python would end by the signal. Another exec() clears that.
        exec("")
        sys.exit(INTERRUPTED_STATUS)
