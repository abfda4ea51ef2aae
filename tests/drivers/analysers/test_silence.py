"""A band of noise is a dark place or a dead source, and only the first is logged as good."""

from contextlib import closing

import numpy as np
import pytest

from ma_hil import DeviceError, open_campaign, resume, run_scan
from ma_hil.channel.objectives import complex_normal
from ma_hil_drivers.analysers.silence import Hearing
from tests.drivers.analysers.bench import desk
from tests.drivers.analysers.trials import is_wrong, staged


def darken(sweeper, dark):
    """Wherever `dark(name, bench time)` holds, nothing arrives."""
    world = sweeper._world
    sweeper._world = lambda at_s, hz: {
        name: values * (not dark(name, at_s[0])) for name, values in world(at_s, hz).items()
    }


def test_a_source_that_goes_off_ends_the_scan_and_no_noise_is_good(tmp_path):
    off, out = [], tmp_path / "scan.sqlite"
    with staged("pna") as (bench, rig, at):
        darken(bench.analyser.device.sweeper, lambda *_: off)

        def switch(seen):
            off.extend([True] * (seen.index == 3))

        with pytest.raises(DeviceError, match="S21 is nothing but noise, also where it was clear"):
            run_scan(rig, step=20, out=out, callback=switch, at_mm=at())
        assert np.flatnonzero(open_campaign(out).good).tolist() == [0, 1, 2, 3]
        off.clear()
        campaign = resume(out, at_mm=at())
        assert (campaign.good & campaign.planned).sum() == 18
        assert not any(is_wrong(bench, campaign, row) for row in np.flatnonzero(campaign.good))


def test_a_source_that_was_never_on_is_told_and_ends_the_scan(tmp_path, caplog):
    with staged("znb", lost_after=4) as (bench, rig, at):
        darken(bench.analyser.device.sweeper, lambda *_: True)
        with pytest.raises(DeviceError, match=r"at all 4 places so far.*raise lost_after"):
            run_scan(rig, step=40, out=tmp_path / "scan.sqlite", at_mm=at())
    assert "S21: the whole band is nothing but noise" in caplog.text
    assert not open_campaign(tmp_path / "scan.sqlite").good.any()


def test_a_map_that_begins_dark_is_whole():
    with staged("pna") as (bench, rig, at):
        darken(bench.analyser.device.sweeper, lambda _, s: bench.stages.positions_mm(s)[0, 0] < 95)
        line = [(10, 30), (110, 30)]
        campaign = run_scan(rig, step=12.5, line=line, at_mm=at())
    assert (campaign.good & campaign.planned).sum() == 9
    assert len(campaign) <= 9 + 3 * 7


def test_one_loose_cable_names_its_user():
    with (
        desk("znb", antennas=2, parameters=[["S31", "S32"], ["S41", "S42"]]) as bench,
        closing(bench.rig().open_analyser()) as analyser,
    ):
        assert "silent" not in bench.measure(analyser).details
        darken(bench.sweeper, lambda name, _: name == "S42")
        assert bench.measure(analyser).silent == [2]


@pytest.mark.parametrize("points", [5, 21, 201, 1601])
def test_noise_is_silent_and_a_weak_signal_is_not(points):
    rng, signal = np.random.default_rng(0), np.exp(-0.3j * np.arange(points))[:, None]

    def noise(*more):
        return complex_normal(rng, (*more, points, 200))

    hearing = Hearing(100 * signal + noise(2 + 64 // points))
    weak = 8 / points**0.25 * (1.5 if points < 50 else 0.6) * signal
    assert hearing(noise(), 0)[0].mean() >= 0.98
    assert hearing(weak + noise(), 0)[0].mean() <= 0.02
    if points > 50:  # an analyser with its source off may divide noise by noise
        assert hearing(noise() / noise(), 0)[0].mean() > 0.95
