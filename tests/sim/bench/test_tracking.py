from ma_hil_sim.bench.studies import tracking_studies
from ma_hil_sim.bench.tracking import run_tracked
from ma_hil_sim.bench.trial import Trial


def test_tracking_keeps_most_of_the_gain_that_staying_loses():
    steps = tracking_studies()[0].points[0].case
    methods = "fixed", "stay", "track", "bound"
    fixed, stay, track, bound = (run_tracked(Trial.of(steps, each, 0)) for each in methods)
    gain = bound["rate"] - fixed["rate"]
    assert stay["rate"] - fixed["rate"] < 0.5 * gain
    assert 0.75 * gain < track["rate"] - fixed["rate"] < gain
    assert fixed["rig_time_s"] == 0 < stay["rig_time_s"] < 18 < track["rig_time_s"]
