from ma_hil_sim.bench.studies import tracking_studies
from ma_hil_sim.bench.tracking import run_tracked
from ma_hil_sim.bench.trial import Trial


def test_tracking_keeps_most_of_the_gain_that_staying_loses():
    steps = tracking_studies()[0].points[0].case
    methods = "fixed", "stay", "track", "bound"
    fixed, stay, track, bound = (run_tracked(Trial.of(steps, each, 0)) for each in methods)
    gain = bound["rate"] - fixed["rate"]
    # A draw's share of the gain is 83% with a standard deviation of 4 for `track`, and 27% with
    # one of 20 for `stay`.
    assert 0.68 * gain < track["rate"] - fixed["rate"] < gain
    assert stay["rate"] < track["rate"]
    assert fixed["rig_time_s"] == 0 < stay["rig_time_s"] < 18
    assert track["rig_time_s"] > 30  # in a room that does not change, it moves for 20 s
