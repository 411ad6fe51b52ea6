"""When `reactive` moves a vehicle to another carrier."""

from types import SimpleNamespace

import numpy as np
import pytest

from scheduler import Network, Radio, Reactive, Stations

# The other carrier's rate is then about 1.5 times, or 5 times, that at 5 dB. Both are beyond the margin of 3 dB.
BETTER_DB = 12.0
FAR_BETTER_DB = 30.0


def carriers_in_slots(better, lead_db=BETTER_DB, **demand):
    """The carrier of one vehicle, which begins on carrier 0, when `better` [slot] says which has the better SINR."""
    stations = Stations.of([[0, -47]] * 2, carrier_ghz=[4.0, 4.02])
    network = Network.from_snapshot([[200, 0]], [[0, 0]], stations=stations, radio=Radio.preset("tr37885"), **demand)
    scheduler = Reactive()
    scheduler(network)
    served = [0]
    for slot, best in enumerate(better):
        now = SimpleNamespace(
            slot=slot,
            station=np.array(served[-1:]),
            received_bits=np.zeros(1),
            buffered_s=network.buffered_s,
            download_bits=network.download_bits,
            v2i_sinr_db=lambda station, _, best=best: np.where(station == best, lead_db, 5.0),
        )
        served.append(scheduler.adjust(now).v2i.station.item())
    return served[1:]


def test_a_lead_must_last_for_the_time_to_trigger():
    assert carriers_in_slots([1, 0, 1, 0, 1, 1, 1]) == [0, 0, 0, 0, 0, 1, 1]


def test_a_vehicle_stays_for_two_seconds():
    assert carriers_in_slots([1, 1] + [0] * 9) == [0] + [1] * 8 + [0, 0]


def test_a_far_better_carrier_is_taken_at_once():
    assert carriers_in_slots([1, 0, 1], FAR_BETTER_DB) == [1, 0, 1]


@pytest.mark.parametrize(("buffered_s", "expected"), [(0.1, [1, 0, 1]), (10, [0, 0, 0])])
def test_a_stream_waits_only_if_its_buffer_lasts(buffered_s, expected):
    assert carriers_in_slots([1, 0, 1], demand_bps=1e6, buffered_s=buffered_s) == expected
