"""The paper's experiment, from its template, through the real stage and radio drivers."""

import tomllib

import numpy as np
import pytest

from ma_hil import optimize, resume, run_scan
from ma_hil.channel.objectives import sum_rate
from ma_hil.rig.loading import read_template, rig_from
from ma_hil_sim.virtual.bench import VirtualBench
from tests.drivers.radios.bench import is_muted


def test_four_antennas_and_three_users_on_the_virtual_bench(libiio):
    rig = rig_from(tomllib.loads(read_template("paper-rig")))
    with VirtualBench(rig, time_scale=200) as bench:
        with rig_from(bench.document).open() as platform:
            assert (platform.phase_reference, platform.users) == ("absolute", 3)
            result = optimize(platform, optimizer="zo-adamm", budget=10, seed=0)
        assert all(map(is_muted, bench.radios.transmitters))
    assert len(result.history) == 10 and result.positions_mm.shape == (4, 2)
    for seen in result.history:
        measured, truth = seen.measurement, bench.channel(seen.positions_mm, 5e9)
        rate = sum_rate(measured.channel, measured.noise_power)
        np.testing.assert_allclose(rate, sum_rate(truth, 1e-9), rtol=0.05)


@pytest.mark.parametrize("resumed", [False, True])
def test_phase_and_gain_hold_across_a_restart_of_the_pluto(libiio, tmp_path, resumed):
    document = tomllib.loads(read_template("paper-rig"))
    document["geometry"]["antennas"], document["motion"]["virtual_array"] = 1, False
    del document["transmitter"][1:]
    path = tmp_path / "line.sqlite"
    with VirtualBench(rig_from(document), time_scale=200) as bench:
        rig = rig_from(bench.document)

        def restart(seen):
            if seen.index == 2:
                bench.radios.receivers[0].pluto.reboot()  # by 0.5 rad or more
                if resumed:
                    raise KeyboardInterrupt

        try:
            campaign = run_scan(rig, 8, line=[(10, 10), (50, 10)], out=path, callback=restart)
        except KeyboardInterrupt:
            campaign = resume(path, rig)
    rows = [campaign.observation(row) for row in np.flatnonzero(campaign.good)]
    assert sum(seen.purpose == "scan" for seen in rows) == 6 and not campaign.phase_segment.any()
    turns = [seen.measurement.channel / bench.channel(seen.positions_mm, 5e9) for seen in rows]
    np.testing.assert_allclose(np.ravel(turns), turns[0].item(), rtol=0.05)
    assert len({seen.measurement.details["radios"][0]["chosen_gain_db"] for seen in rows}) == 1
