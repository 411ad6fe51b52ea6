"""What `python -m cosim list` prints."""

import tomllib
from collections.abc import Mapping
from typing import Any

from cosim.cli.terminal import say
from cosim.scenario.layers import bundled
from scheduler import NETWORK_SCHEDULERS, PLANNERS, SCHEDULERS
from scheduler.prediction import PREDICTORS
from scheduler.radio import bands, path_loss, rates


def show_catalogue() -> None:
    """Print each bundled scenario, scheduler and model, with a line about it."""
    scenarios = {name: tomllib.loads(path.read_text("utf-8"))["description"] for name, path in bundled().items()}
    _section("Scenarios (--scenario)", scenarios)
    _section("Schedulers that keep their pairs and shares for a whole period (--schedulers)", _first_lines(SCHEDULERS))
    _section("Planners, which also choose when, and so have more freedom (--schedulers)", _first_lines(PLANNERS))
    _section(
        "Network-wide schedulers, which measure the channel before each slot (--schedulers)",
        _first_lines(NETWORK_SCHEDULERS),
    )
    _section("Predictors (--predictor)", _first_lines(PREDICTORS))
    _section("Radio presets (radio.preset)", _abouts(bands.PRESETS))
    _section("V2I path loss (radio.v2i.path_loss)", _abouts(path_loss.V2I_PATH_LOSSES))
    _section("V2V path loss (radio.v2v.path_loss)", _abouts(path_loss.V2V_PATH_LOSSES))
    _section("Rates (radio.v2i.rate, radio.v2v.rate)", _abouts(rates.RATES))


def _first_lines(code_by_name: Mapping[str, object]) -> dict[str, str]:
    """The first line of each function's or class's docstring."""
    return {name: (code.__doc__ or "").partition("\n")[0] for name, code in code_by_name.items()}


def _abouts(models_by_name: Mapping[str, Any]) -> dict[str, str]:
    return {name: model.about for name, model in models_by_name.items()}


def _section(title: str, entries: dict[str, str]) -> None:
    width = max(map(len, entries))
    lines = [f"  {name:{width}}  {about}" for name, about in entries.items()]
    say("\n".join([title, *lines, ""]))
