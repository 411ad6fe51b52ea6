import sys

from cosim.system.signals import stop_on_signals, stop_requested

try:
    stop_on_signals()  # First of all, so that a request to stop is heeded during the imports too.
    from cosim.cli.app import main

    main()
finally:
    if stop_requested.is_set():
        # If the interrupt passed through an exec(), Python would end by the signal. Another exec() clears that.
        exec("")
        sys.exit(130)
