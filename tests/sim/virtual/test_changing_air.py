"""The bench's clock is put forward, so that the times hold however slow this machine is."""

import tomllib

import numpy as np
import pytest

from ma_hil import track
from ma_hil.rig.loading import read_template, rig_from
from ma_hil_sim.virtual.bench import VirtualBench

STEP_S = 2e4


@pytest.mark.parametrize("template", ["grbl-pluto", "grbl-vna"])
def test_the_real_drivers_hear_the_room_of_the_benchs_time(template, request):
    if "pluto" in template:
        request.getfixturevalue("libiio")
    document = tomllib.loads(read_template(template))
    shadow = {"blocker_times_s": [STEP_S], "blocker_lasts_s": STEP_S, "blocker_db": 6}
    document["simulator"] = document.get("simulator", {}) | shadow | {"noise_dbm": -120}
    with (
        VirtualBench(rig_from(document), time_scale=100) as bench,
        rig_from(bench.document).open() as platform,
    ):
        before = platform.measure()
        now_s = bench.clock.now_s
        bench.clock.now_s = lambda: now_s() + STEP_S
        after = [platform.measure() for _ in range(2)][-1]
    assert 10 * np.log10(after.power / before.power) == pytest.approx(-6, abs=0.3)


def test_a_track_with_the_real_drivers_surveys_and_then_holds_a_strong_place():
    document = tomllib.loads(read_template("grbl-vna"))
    with VirtualBench(rig_from(document), time_scale=100) as bench:
        rig, seen = rig_from(bench.document), []

        def until_it_holds(row):
            seen.append(row)
            # The start is held too, before the survey.
            if sum(each.purpose == "hold" and each.moves > seen[0].moves for each in seen) == 2:
                raise KeyboardInterrupt

        with pytest.raises(KeyboardInterrupt) as raised:
            track(rig, callback=until_it_holds)
        true_mm = bench.stages.positions_mm()
    campaign = raised.value.campaign
    assert (campaign.source, campaign.good.all()) == ("virtual bench", True)
    assert campaign.positions_mm[-1] == pytest.approx(true_mm, abs=0.1)
    assert campaign.power[-1] > np.median(campaign.power)
