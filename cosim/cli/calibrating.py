"""The work of the command `calibrate`, and what it prints."""

from types import SimpleNamespace

from cosim.cli import options
from cosim.cli.running import output_folder
from cosim.cli.terminal import paragraph, progress_bar, say, table, warn
from cosim.plugins.code import load_code
from cosim.studies.calibrate.execute import calibrate_into
from cosim.studies.calibrate.load import Calibration, load_calibration
from cosim.studies.calibrate.question import ask


def calibrate(given: SimpleNamespace) -> None:
    """Carry out the command, for the values of the options in `options.CALIBRATE` and `options.OUTPUT`."""
    given_keys = options.overrides(given.settings, None, given.sites, given.measurements)
    keys, code = load_code(given_keys, v2i_loss=given.v2i_loss)
    question = ask(given.scenario, keys, code, given.test or ())
    with output_folder(given, "calibrate") as folder:
        with progress_bar(given.quiet) as progress:
            calibrate_into(folder, question, options.command_line(to_repeat=True), not given.no_report, progress)
        _show(load_calibration(folder))


def _show(found: Calibration) -> None:
    for note in found.info["notes"]:
        paragraph(note)
    say("")
    rows = [
        [
            row["quantity"],
            row["model"],
            row["held_out"],
            f"{row['rows']:,}",
            f"{row['bias_db']:+z.1f}",
            f"{row['rms_db']:.1f}",
        ]
        for row in found.errors.to_dict("records")
    ]
    if rows:
        table(["quantity", "model", "held out", "rows", "bias, dB", "RMS error, dB"], rows)
        say("")
    paragraph(" ".join(found.sentences()))
    warn(found.info["warnings"])
