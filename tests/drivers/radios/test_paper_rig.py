"""The paper's experiment, from its template, through the real stage and radio drivers."""

import tomllib

import numpy as np

from ma_hil import optimize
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
