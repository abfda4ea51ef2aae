import tracemalloc

import numpy as np
import pytest

from ma_hil import InputError, open_campaign, optimize, resume
from ma_hil.rig.loading import rig_from
from ma_hil.rig.model import SimulatorTable
from ma_hil_sim.channel import channel_for, room_for
from tests.rigs import after
from tests.sim.test_platform import GEOMETRY, simulator

ALL = {"steps": True, "drift": True, "blocker": True}


def room(seed=0, **keys):
    return room_for(SimulatorTable(distance_m=(50, 50), **keys), seed)


def likeness(changing, first_s, second_s):
    a, b = changing.at(first_s).gain, changing.at(second_s).gain
    return np.vdot(a, b).real / np.linalg.norm(a) / np.linalg.norm(b)


def test_a_room_begins_as_the_still_one_and_a_still_one_stays():
    still = channel_for(SimulatorTable(distance_m=(50, 50)), 3).gain
    assert room(3, **ALL).at(0).gain / still == pytest.approx(1)
    assert np.array_equal(room(3).at(1e4).gain, still)
    assert simulator().measure().details == {}


def test_the_room_depends_on_seed_and_time_alone():
    times_s = np.random.default_rng(0).uniform(0, 86400, 20)
    one, other = room(**ALL), room(**ALL)
    forth = [one.at(t).gain for t in times_s]
    assert np.array_equal(forth, [other.at(t).gain for t in times_s[::-1]][::-1])
    assert not np.allclose(room(1, **ALL).at(times_s[0]).gain / forth[0], 1)


def test_a_step_draws_half_of_the_gains_anew():
    changing = room(steps=True, paths=2000)
    times_s = changing.step_times_s(200_000)  # more than one block of them
    gaps_s = np.diff([0, *times_s])
    assert 90 <= gaps_s.min() < 91 and 149 < gaps_s.max() <= 150
    for step in 0, 1023, 1024:
        before, now, later = (changing.at(times_s[step] + s).gain for s in (-1e-6, 0, 89))
        assert np.mean(before != now) == pytest.approx(0.5, abs=0.04)
        assert np.array_equal(now, later)
        assert np.linalg.norm(now) / np.linalg.norm(changing.paths.gain) == pytest.approx(1, 0.05)
    assert room(step_times_s=["1min", 5]).step_times_s(1e4) == [5, 60]


@pytest.mark.parametrize("start_s", [0, 1234.5, 32 * 300 - 100, 80_000])
def test_drift_has_its_correlation_time_and_keeps_the_power(start_s):
    changing = room(drift=True, paths=2000, users=2)
    for lag_s in 3, 100, 300, 900:
        expected = np.exp(-lag_s / 300)
        found = likeness(changing, start_s, start_s + lag_s)
        assert found == pytest.approx(expected, abs=0.04 * (1 - expected**2))
    norms = [np.linalg.norm(changing.at(t).gain) for t in (0, start_s + 150)]
    assert norms[1] / norms[0] == pytest.approx(1, abs=0.03)


def test_steps_and_drift_add_up():
    changing = room(drift=True, step_times_s=[50], paths=2000, users=2)
    assert likeness(changing, 0, 100) == pytest.approx(0.5 * np.exp(-1 / 3), abs=0.04)


def test_a_blocker_passes():
    changing = room(blocker_times_s=[10], blocker_db=20, blocker_lasts_s=2)
    found = [abs(changing.at(t).gain / changing.paths.gain).mean() for t in (9.9, 10, 11.9, 12)]
    assert found == pytest.approx([1, 0.1, 0.1, 1])
    some = room(blocker=True, blocker_share=0.3, paths=2000)
    shadowed = some.at(some.blocker_times_s(500)[1]).gain != some.paths.gain
    assert shadowed.mean() == pytest.approx(0.3, abs=0.04)


def test_memory_is_flat_over_a_day():
    changing = room(**ALL)
    changing.at(1000)
    tracemalloc.start()
    for time_s in range(0, 86400, 1800):
        changing.at(time_s)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 200_000


def test_a_table_of_paths_keeps_each_paths_mean_power(tmp_path):
    table, rows = tmp_path / "paths.csv", "A,0,90,-20,0\nB,90,0,0,0\nB,0,0,-10,0\n"
    table.write_text("user,elevation_deg,azimuth_deg,gain_db,phase_deg\n" + rows)
    changing = room(paths_file=table, transmit_power_dbm=0, drift=True, drift_time_s=1)
    power = np.mean([abs(changing.at(32 * t).gain) ** 2 for t in range(400)], axis=0)
    assert power == pytest.approx(np.array([[0.01, 0], [1, 0.1]]), rel=0.2)


def test_sweeps_and_traces_meet_the_room_of_their_time():
    platform = simulator(step_times_s=[1], noise_dbm=-250, band_hz=(4.9e9, 5.1e9), points=3)
    rows = [(at, m, platform.clock_s()) for at, m in platform.sweep(platform.positions() * 2, 10)]
    assert rows[0][2] < 1 < rows[-1][2]
    for at, taken, time_s in rows[0], rows[-1]:
        true = platform.room.at(time_s).over(at, platform.trace_frequencies_hz)
        assert taken.trace / true == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("virtual", [False, True])
def test_a_resumed_run_goes_on_in_the_room_that_it_left(tmp_path, virtual):
    keys = {"geometry": GEOMETRY, "motion": {"virtual_array": virtual}}
    rig, out = rig_from(keys | {"simulator": ALL}), tmp_path / "cut.sqlite"
    whole = optimize(rig, "random", 12, verify=0).campaign
    with pytest.raises(KeyboardInterrupt):
        optimize(rig, "random", 12, verify=0, out=out, callback=after(6))
    with pytest.raises(InputError, match="drift_time_s has changed"):
        resume(out, rig_from(keys | {"simulator": ALL | {"drift_time_s": 5}}))
    resume(out)
    assert open_campaign(out).channel / whole.channel == pytest.approx(1)


def test_a_dry_run_leaves_the_room_where_it_is():
    platform = simulator(drift=True)
    platform.measure()
    rehearsed = optimize(platform, "random", 3, dry_run=True).history
    assert platform.room_time_s == 0.05
    real = optimize(platform, "random", 3).history
    assert [s.measurement.details["room_s"] for s in rehearsed] == pytest.approx(
        [s.measurement.details["room_s"] for s in real]
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"drift_time_s": 30}, "no effect without drift = true"),
        ({"blocker_db": 3}, "no effect without blocker = true"),
        ({"steps": True, "step_interval_s": [9, 3]}, "shortest, longest"),
        ({"steps": True, "step_interval_s": [0, 3]}, "0.1"),
        ({"step_times_s": [-1]}, "step_times_s"),
    ],
)
def test_bad_keys_are_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        simulator(**keys)
