"""One cell's results as rows of the run folder's tables."""

from typing import Any

import numpy as np

from cosim.results.columns import GAPS, PERIOD_TABLES, Row, field, lines
from cosim.simulation.simulator import CellResult
from scheduler.arrays import length
from scheduler.plan import forward_share_by_pair

# A replay needs about a position a second, and no more than this many steps a period.
_MOST_TRACK_STEPS = 8


def period_rows(result: CellResult) -> list[Row]:
    period = result.cell
    error_m = length(result.true_m[:, -1] - result.predicted_m[:, -1])[~result.ended_early]
    common = {
        "period": period.period,
        "time_s": period.time_s,
        "station": period.station,
        "vehicles": len(period.ids),
        "noncoop_bits": int(result.noncoop_bits.sum()),
        "mean_speed_mps": round(float(period.speed_mps.mean()), 6) if period.ids else None,
        "ended_early": int(result.ended_early.sum()),
        "prediction_error_m": round(float(error_m.mean()), 6) if len(error_m) else None,
        "equipped_vehicles": result.equipped_on_road,
    }
    return [
        {
            **common,
            "scheduler": name,
            "pairs": len(credit.pairs),
            "predicted_bits": int(credit.predicted_bits.sum()),
            "realized_bits": int(credit.realized_bits.sum()),
            "noncoop_predicted_bits": credit.noncoop_predicted_bits,
            **dict(zip(GAPS, credit.gap_bits, strict=True)),
        }
        for name, credit in result.credits.items()
    ]


def member_columns(result: CellResult, scheduler: str) -> dict[str, list[Any]]:
    """The columns of `vehicles.csv` that the summary needs."""
    credit = result.credits[scheduler]
    stall_s = credit.playback.stall_s if credit.playback else None
    times = {"active_s": result.active_s, "stall_s": stall_s, "predicted_stall_s": credit.predicted_stall_s}
    return {
        "vehicle": list(result.cell.ids),
        "realized_bits": credit.realized_bits.tolist(),
        "noncoop_bits": result.noncoop_bits.tolist(),
        **{
            name: [""] * len(result.cell.ids) if seconds is None else (np.round(seconds, 6) + 0.0).tolist()
            for name, seconds in times.items()
        },
    }


def period_lines(result: CellResult) -> list[str]:
    return lines(PERIOD_TABLES["periods.csv"], period_rows(result))


def _when(result: CellResult) -> str:
    return f"{result.cell.period},{result.cell.time_s},{result.cell.station}"


def vehicle_lines(result: CellResult) -> list[str]:
    ids = [field(name) for name in result.cell.ids]
    places = [f"{x},{y}" for x, y in (np.round(result.true_m[:, 0], 3) + 0.0).tolist()]
    found = []
    for name, credit in result.credits.items():
        # Being aided comes before relaying, and of several partners the one with the most predicted bits.
        roles = ["direct,"] * len(ids)
        least_first = [credit.pairs[pair] for pair in np.argsort(credit.pair_predicted_bits, kind="stable")]
        for relay, aided in least_first:
            roles[relay] = f"relay,{ids[aided]}"
        for relay, aided in least_first:
            roles[aided] = f"aided,{ids[relay]}"
        start = f"{_when(result)},{field(name)}"
        _, *numbers = member_columns(result, name).values()
        rows = zip(ids, roles, places, credit.predicted_bits.tolist(), *numbers, strict=True)
        found += [f"{start},{','.join(map(str, row))}\n" for row in rows]
    return found


def track_lines(result: CellResult) -> list[str]:
    """Thinned true and predicted tracks. The true position is empty once the track has ended."""
    steps = int(np.clip(np.ceil(result.times_s[-1]), 1, _MOST_TRACK_STEPS))
    picks = np.linspace(0, len(result.times_s) - 1, steps + 1).round().astype(int)
    after_s = np.round(result.times_s[picks], 6).tolist()
    tracks = np.concatenate([result.true_m[:, picks], result.predicted_m[:, picks]], axis=-1).tolist()
    ends_s = (np.maximum(result.cell.tracks.ends_s, 0) + 1e-6).tolist()
    found = []
    for name, end_s, track in zip(result.cell.ids, ends_s, tracks, strict=True):
        start = f"{_when(result)},{field(name)}"
        for time_s, (x, y, predicted_x, predicted_y) in zip(after_s, track, strict=True):
            true = f"{x:.1f},{y:.1f}" if time_s <= end_s else ","
            found.append(f"{start},{time_s},{true},{predicted_x:.1f},{predicted_y:.1f}\n")
    return found


def pair_lines(result: CellResult) -> list[str]:
    ids, found = [field(name) for name in result.cell.ids], []
    for name, credit in result.credits.items():
        start = f"{_when(result)},{field(name)}"
        rows = sorted(
            zip(credit.pairs, credit.pair_predicted_bits.tolist(), credit.pair_realized_bits.tolist(), strict=True)
        )
        found += [
            f"{start},{ids[relay]},{ids[aided]},{predicted},{realized}\n"
            for (relay, aided), predicted, realized in rows
        ]
    return found


def share_lines(result: CellResult) -> list[str]:
    """Plans only: a row for each slot in which a vehicle is served directly, or a pair fetches or forwards."""
    ids, found = [field(name) for name in result.cell.ids], []
    for name, credit in result.credits.items():
        if plan := credit.plan:
            start = f"{_when(result)},{field(name)},{plan.direct_share.shape[1]}"
            who = [f",{vehicle}" for vehicle in ids] + [f"{ids[relay]},{ids[aided]}" for relay, aided in plan.pairs]
            v2i = np.concatenate([plan.direct_share, plan.fetch_share])
            v2v = np.concatenate([np.zeros(plan.direct_share.shape), forward_share_by_pair(plan)])
            for slot, row in np.argwhere((v2i + v2v).T).tolist():
                found.append(f"{start},{slot},{who[row]},{v2i[row, slot]:.6g},{v2v[row, slot]:.6g}\n")
    return found


LINES = {
    "periods.csv": period_lines,
    "vehicles.csv": vehicle_lines,
    "tracks.csv": track_lines,
    "pairs.csv": pair_lines,
    "shares.csv": share_lines,
}
