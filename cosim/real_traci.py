"""The `traci` module that talks over a socket, even where the environment asks for libsumo under that name."""

import importlib
import os
from typing import Any

from cosim.errors import InputError


def real_traci() -> Any:
    hidden = {name: os.environ.pop(name) for name in ("LIBSUMO_AS_TRACI", "LIBTRACI_AS_TRACI") if name in os.environ}
    try:
        traci = importlib.import_module("traci")
    finally:
        os.environ.update(hidden)
    if traci.isLibsumo() or traci.isLibtraci():
        raise InputError(
            'traci was imported as libsumo or libtraci, and a controller or traffic.kind = "attach" needs the real '
            "one. Unset LIBSUMO_AS_TRACI and LIBTRACI_AS_TRACI."
        )
    return traci
