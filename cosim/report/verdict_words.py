"""A run's answer in sentences, for its page and for the terminal."""

import math
from string import ascii_uppercase
from typing import NamedTuple

from cosim.report.degrees import Degrees
from cosim.report.trouble import Place
from cosim.report.verdicts import Verdict
from cosim.report.words import count_of, wish
from cosim.results.load import Run
from cosim.results.metrics import MISSING, rate
from cosim.results.migrate import lacks
from cosim.results.trips import ENOUGH_PCT, MOST_STALLED
from cosim.scenario.classes import Classes


class Said(NamedTuple):
    """One verdict in words."""

    verdict: Verdict
    need: str
    """Whether the class gets what it needs. Empty in a run that names no class."""
    failing: str
    """Such as "67 of 403 trips fail under lookahead". It has no full stop."""
    where: str
    """The rest of that sentence, such as ", most of them near A."."""
    places: dict[str, str]
    """By its letter, a sentence on each of the verdict's places."""


def in_words(verdicts: dict[str, list[Verdict]], run: Run) -> dict[str, list[Said]]:
    """The verdicts of this run. Under each scheduler, places have letters from A on, through all its classes."""
    classes = Classes.stored(run.scenario)
    degrees = Degrees.fitted_to(run.vehicles, run.stations)
    station_ids = run.stations["id"].tolist()
    is_old = "trips.csv" in lacks(run.info)
    said: dict[str, list[Said]] = {}
    for scheduler, own in verdicts.items():
        said[scheduler] = []
        n_places = 0
        for verdict in own:
            places = {}
            for place in verdict.places:
                places[_letter(n_places)] = _place(place, verdict, degrees, station_ids)
                n_places += 1
            need = _need(verdict, classes.is_uplink) if len(classes.names) > 1 else ""
            where = _where(verdict, letters=list(places))
            said[scheduler].append(Said(verdict, need, _failing(verdict, is_old), where, places))
    return said


def _letter(number: int) -> str:
    """A to Z, and then A2 to Z2, and so on."""
    rounds, letter = divmod(number, len(ascii_uppercase))
    return ascii_uppercase[letter] + (str(rounds + 1) if rounds else "")


def _need(verdict: Verdict, is_uplink: bool) -> str:
    wanted = wish(verdict.wants, is_uplink)
    if not verdict.n_judged:
        return f"The run cannot tell whether the class '{verdict.class_name}' gets what it needs: {wanted}."
    gets = "gets" if verdict.is_enough else "does not get"
    return f"The class '{verdict.class_name}' {gets} what it needs: {wanted}."


def _failing(verdict: Verdict, is_old: bool) -> str:
    under = f"under {verdict.scheduler}"
    if not verdict.n_judged:
        reason = "The folder is too old to list its trips" if is_old else "No trip is judged"
        if math.isnan(verdict.stall_pct):
            return reason
        return f"{reason}. Streams stall for {verdict.stall_pct:.2f}% of their time {under}"
    if verdict.n_judged == 1:
        return f"The only trip {'fails' if verdict.n_failed else 'succeeds'} {under}"
    if not verdict.n_failed:
        return f"None of {verdict.n_judged} trips fails {under}"
    fail = "fails" if verdict.n_failed == 1 else "fail"
    return f"{verdict.n_failed} of {verdict.n_judged} trips {fail} {under}"


def _where(verdict: Verdict, letters: list[str]) -> str:
    """Names as few places as hold most of the lost time, and says if not even all of them do."""
    if not letters:
        return "."
    share = 0.0
    for n_named, place in enumerate(verdict.places, start=1):
        share += place.share
        if share > 1 / 2:
            return f", mostly near {_listed(letters[:n_named])}."
    return f", in many places. The worst is {letters[0]}."


def _listed(words: list[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def _place(place: Place, verdict: Verdict, degrees: Degrees | None, station_ids: list[str]) -> str:
    x_m, y_m = place.xy_m
    middle = f"x = {x_m:z.0f} m, y = {y_m:z.0f} m"
    if degrees:
        lon_deg, lat_deg = degrees.at(place.xy_m)
        middle += f" (lon {lon_deg:.5f}, lat {lat_deg:.5f})"
    cell = "outside the cells" if place.station < 0 else f"in the cell of station {station_ids[place.station]}"
    lost = "lost time" if verdict.wants.download_mb else "stalls"
    who = count_of(place.vehicles, "failed trip" if verdict.n_judged else "vehicle")
    return f"Within {place.radius_m:g} m of {middle}, mainly {cell}: {place.share:.0%} of the {lost}, from {who}."


def share_failed(verdict: Verdict) -> str:
    """For a table, such as "67 of 403 (16.6%)"."""
    if not verdict.n_judged:
        return MISSING
    return f"{verdict.n_failed} of {verdict.n_judged} ({100 * verdict.n_failed / verdict.n_judged:.1f}%)"


def rules(run: Run) -> str:
    """When a trip of this run fails, and when a class gets what it needs."""
    classes = Classes.stored(run.scenario)
    faults = []
    if any(wants.rate_mbps for wants in classes.wants):
        lost = ", which in the uplink means that its data waits too long and is lost" if classes.is_uplink else ""
        faults.append(f"its stream stalls for over {MOST_STALLED:.0%} of its time{lost}")
    if any(wants.download_mb for wants in classes.wants):
        faults.append(f"its {'upload' if classes.is_uplink else 'download'} is late or unfinished")
    words = f"A trip fails if {', or if '.join(faults)}."
    if len(classes.names) > 1:
        words += f" A class gets what it needs if at least {ENOUGH_PCT}% of its trips succeed."
    return words


def without_target(run: Run, scheduler: str) -> list[str]:
    """A sentence on each class whose trips cannot fail, since it has no stream and no download."""
    wants_of = Classes.stored(run.scenario).by_name
    rows = run.classes[(run.classes["scheduler"] == scheduler) & (run.classes["vehicles"] > 0)]
    sentences = []
    for name, vehicle_mbps in zip(rows["class"], rows["vehicle_mbps"], strict=True):
        if wants_of[name].is_endless:
            got = f"{rate(vehicle_mbps)} Mbit/s for each vehicle under {scheduler}"
            sentences.append(f"The class '{name}' takes all that it can get, which is {got}.")
        elif not wants_of[name].has_target:
            sentences.append(f"The class '{name}' wants nothing.")
    return sentences
