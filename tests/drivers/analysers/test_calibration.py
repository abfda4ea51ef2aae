"""What "calibration: on" means, and what happens when the calibration changes."""

from contextlib import closing

import numpy as np
import pytest

from ma_hil import DeviceError, InputError, compare, open_campaign, resume, run_scan
from tests.drivers.analysers.bench import BAND, desk, side_by_side
from tests.drivers.analysers.trials import is_wrong, staged

WHOLE = {"calibrated_band_hz": ["2 GHz", "3 GHz"]}
TELL_THE_TYPE = ["pna", "znb", "ena", "copper-mountain", "librevna", "nanovna"]
TELL_THE_BAND = ["pna", "znb"]


def judged(bench, **keys):
    """What `check` says, what a row says, and whether that row's trace is the true one."""
    rig = bench.rig(**keys)
    (finding,) = [each for each in rig.check_analyser() if "calibration" in each.subject]
    with closing(rig.open_analyser()) as analyser:
        taken = bench.measure(analyser)
        assert analyser.settings()["calibrated"] is taken.details["calibrated"]
        return finding, taken.details["calibrated"], bench.error(analyser, taken) < 6


@side_by_side([(driver,) for driver in TELL_THE_TYPE])
def test_a_one_port_calibration_does_not_count_for_a_transmission(driver):
    with desk(driver, **WHOLE) as bench:
        finding, calibrated, is_true = judged(bench)
        assert (finding.text, calibrated, is_true) == ("on", True, True)
        bench.sweeper.one_port = True
        finding, calibrated, is_true = judged(bench)
        assert (finding.level, calibrated, is_true) == ("warning", False, False)
        assert "S21" in finding.text
        assert judged(bench, parameters="S11")[1] is True


@side_by_side([(driver,) for driver in [*TELL_THE_TYPE, "fieldfox"]])
def test_a_band_outside_the_calibrated_one_is_never_called_calibrated(driver):
    with desk(driver) as bench:
        bench.sweeper.calibrated_hz = 50e3, 900e6
        finding, calibrated, is_true = judged(bench)
        assert not is_true and finding.text != "on"
        assert calibrated is (False if driver in TELL_THE_BAND else None)
        finding, calibrated, _ = judged(bench, calibrated_band_hz=["50 kHz", "900 MHz"])
        assert (finding.level, calibrated) == ("warning", False)


@pytest.mark.parametrize("driver", ["librevna", "nanovna"])
def test_leaving_the_band_that_the_analyser_had_is_a_warning(driver):
    with desk(driver, **BAND) as bench:
        assert judged(bench)[0].level == "ok"
        finding = judged(bench, stop_hz=2.6e9)[0]
    assert finding.level == "warning" and "calibrated_band_hz" in finding.remedy


def test_every_parameter_must_be_corrected_and_not_only_the_last():
    with desk("pna", parameters=["S21", "S11"]) as bench:
        bench.sweeper.one_port = True
        assert judged(bench)[1] is False


@side_by_side(
    [(driver, "one_port", True) for driver in TELL_THE_TYPE]
    + [(driver, "calibration_number", 1) for driver in ("pna", "znb", "nanovna")]
)
def test_another_calibration_ends_the_work(driver, key, value):
    with desk(driver) as bench, closing(bench.rig().open_analyser()) as analyser:
        setattr(bench.sweeper, key, value)
        for _ in range(2):
            with pytest.raises(DeviceError, match="its calibration has changed"):
                bench.measure(analyser)


@pytest.mark.parametrize(
    ("driver", "key", "value"),
    [("librevna", "one_port", True), ("nanovna", "calibration_number", 1)],
)
def test_a_scan_ends_and_resumes_only_with_its_own_calibration(driver, key, value, tmp_path):
    out = tmp_path / "scan.sqlite"
    with staged(driver) as (bench, rig, at):
        sweeper = bench.analyser.device.sweeper
        before = getattr(sweeper, key)

        def change(seen):
            if seen.index == 2:
                setattr(sweeper, key, value)

        with pytest.raises(DeviceError, match="its calibration has changed"):
            run_scan(rig, step=40, out=out, callback=change, at_mm=at())
        with pytest.raises(InputError, match="calibration is not that of the logged"):
            resume(out, at_mm=at())
        assert len(open_campaign(out)) == 3
        setattr(sweeper, key, before)
        campaign = resume(out, at_mm=at())
        assert (campaign.good & campaign.planned).sum() == 6
        assert not any(is_wrong(bench, campaign, row) for row in np.flatnonzero(campaign.good))


def test_a_comparison_resumes_only_with_its_own_calibration_and_band(tmp_path):
    out = tmp_path / "night"
    with staged("pna") as (bench, rig, at):
        sweeper = bench.analyser.device.sweeper
        before = sweeper.calibration_number

        def change(seen):
            if (out / "trial-002").exists():
                sweeper.calibration_number = before + 1

        with pytest.raises(DeviceError, match="its calibration has changed"):
            compare(
                rig, ["fixed", "fixed"], 2, budget=1, verify=1, out=out, callback=change, at_mm=at()
            )
        with pytest.raises(InputError, match="calibration is not that of the logged"):
            resume(out, at_mm=at())
        sweeper.calibration_number = before
        bench.analyser.device.answer(b"SENS:SWE:MODE HOLD;:SENS:FREQ:STAR 1e9")
        sweeper.radiated_hz.clear()
        with pytest.raises(InputError, match="begun with"):
            resume(out, at_mm=at())
        assert not sweeper.radiated_hz


def test_rows_that_hold_only_on_or_off_are_compared_by_that():
    with desk("librevna") as bench:
        bench.sweeper.one_port = True  # which such rows call "on"
        with closing(bench.rig().open_analyser()) as analyser:
            analyser.recall(2.45e9, {"calibrated": True})
            with pytest.raises(InputError, match="was off for the logged"):
                analyser.recall(2.45e9, {"calibrated": False})
