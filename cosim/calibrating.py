"""`cosim.calibrate`: the Python call that fits the radio to measurements, and tests it."""

import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import pandas as pd

from cosim.api import draw_report, folder_as_given, output_folder, python_command, warn
from cosim.plugins.code import Spec, load_code
from cosim.scenario.frames import as_files
from cosim.scenario.job import Source
from cosim.studies.calibrate.execute import calibrate_into
from cosim.studies.calibrate.load import Calibration, load_calibration
from cosim.studies.calibrate.question import ask

Table = Source | pd.DataFrame


def calibrate(
    sites: Table | None = None,
    measurements: Table | Iterable[Table] | None = None,
    *,
    test: Table | Iterable[Table] | None = None,
    scenario: Source | None = None,
    overrides: Mapping[str, Any] | None = None,
    v2i_loss: Spec | None = None,
    out: Source | None = None,
    overwrite: bool = False,
    report: bool = True,
) -> Calibration:
    """Fit the V2I radio to measurements, and find its error on points that it did not learn from.

    It needs no traffic. A run makes the same fit when it is given `radio.v2i.measurements`. docs/measurements.md
    describes the tables and the method.

    Parameters
    ----------
    sites : path or DataFrame, optional
        The stations, as for `cell.sites`. By default the scenario's.
    measurements : path or DataFrame, or a list of them, optional
        To learn from. Each row has a position, a `station`, `rsrp_dbm` and perhaps `sinr_db`. By default the
        scenario's.
    test : path or DataFrame, or a list of them, optional
        Other measurements, which are only predicted.
    scenario : str or path, optional
        Gives the radio and the buildings. By default the preset `tr38901_rural`, with no buildings.
    overrides : dict, optional
        Dotted scenario keys and their values, such as `{"radio.v2i.path_loss": "uma"}`.
    v2i_loss : function, optional
        Your own path loss, as for `run`.
    out : path, optional
        The folder for the results. Without it, nothing is kept on disk.
    overwrite : bool, default False
        Whether cosim's own files from an earlier result in `out` may be replaced.
    report : bool, default True
        Whether `out` also gets `report.html` and the figures.

    Returns
    -------
    Calibration
        It unpacks to two DataFrames. `errors` has the bias and the RMS error of the plain and the fitted model, on the
        test and on squares of 500 m that were held out in turn. `predictions` has the test's usable rows, with
        `predicted_rsrp_dbm` and `predicted_sinr_db`.

    Raises
    ------
    InputError
        If the input is bad, or if most rows of a table cannot be used.

    Examples
    --------
    >>> errors, predictions = cosim.calibrate("sites.csv", "early.csv", test="late.csv")
    """
    with_report = report and out is not None
    with ExitStack() as stack:
        given = dict(overrides or {})
        if sites is not None:
            (given["cell.sites"],) = _files(sites, "sites", stack)
        if measurements is not None:
            given["radio.v2i.measurements"] = _files(measurements, "measurements", stack)
        keys, code = load_code(overrides=given, v2i_loss=v2i_loss)
        question = ask(scenario, keys, code, [] if test is None else _files(test, "test", stack))
        folder = stack.enter_context(output_folder(out, overwrite))
        calibrate_into(folder, question, python_command(), with_report)
        found = load_calibration(folder)
        if with_report:
            draw_report(folder)
    warn(found.info["warnings"])
    return replace(found, folder=folder_as_given(out))


def _files(given: Any, stem: str, cleanup: ExitStack) -> list[Source]:
    """One table or several, with a temporary file in place of each DataFrame."""
    is_one = isinstance(given, str | os.PathLike | pd.DataFrame)
    files, _ = as_files([given] if is_one else given, {}, cleanup, stem)
    return files
