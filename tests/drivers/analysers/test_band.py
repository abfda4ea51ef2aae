"""An analyser is never made to transmit outside the band that was asked for."""

from contextlib import closing

import pytest

from ma_hil import InputError, open_campaign, resume, run_scan
from ma_hil.errors import DeviceError, Stopped
from tests.drivers.analysers.bench import BAND, FAMILIES, assert_measures, desk, panel, side_by_side
from tests.drivers.analysers.trials import staged

ISM_5 = {"hertz": 5.8e9, "start_hz": 5.725e9, "stop_hz": 5.875e9, "points": 51}
S_BAND = {"hertz": 3.5e9, "start_hz": 3.4e9, "stop_hz": 3.6e9, "points": 51}
STOCK_H4 = ["Board: NanoVNA-H 4", "NanoVNA.com", "based on  @DiSlord @edy555 ... source"]


def assert_refused_in_silence(bench, message, **keys):
    before = panel(bench.device)
    with pytest.raises(InputError, match=message):
        bench.rig(**keys).open_analyser()
    assert bench.sweeper.radiated_hz <= {(2.35e9, 2.55e9)}  # its own band, when it is given back
    assert panel(bench.device) == before


@pytest.mark.parametrize(
    ("driver", "band", "limit"),
    [
        ("nanovna", ISM_5, "2.7 GHz"),
        ("nanovna", S_BAND, "2.7 GHz"),
        ("nanovna-v2", ISM_5, "4.4 GHz"),
        ("litevna", ISM_5 | {"stop_hz": 6.4e9}, "6.3 GHz"),
        ("librevna", ISM_5 | {"stop_hz": 6.1e9}, "6 GHz"),
    ],
)
def test_a_band_beyond_the_model_is_refused_before_any_sweep(driver, band, limit):
    with desk(driver, **band) as bench:
        assert_refused_in_silence(bench, f"outside its range, .* to {limit}")
        (finding,) = bench.rig().check_analyser()
        assert finding.level == "error" and limit in finding.text
        assert bench.sweeper.radiated_hz <= {(2.35e9, 2.55e9)}


@pytest.mark.parametrize("driver", ["pna", "ena", "znb", "copper-mountain"])
def test_a_benchtop_analyser_is_not_even_set_to_a_band_beyond_its_range(driver):
    with desk(driver, **ISM_5) as bench:
        bench.device.range_hz = 1e5, 4.5e9
        bench.device.band_changed = pytest.fail
        assert_refused_in_silence(bench, "outside its range, 100 kHz to 4.5 GHz")


def test_an_analyser_that_does_not_tell_its_range_is_refused_by_what_it_reads_back():
    with desk("fieldfox", **ISM_5) as bench:
        bench.device.range_hz = 1e5, 4e9
        assert_refused_in_silence(bench, "reads back as 4000000000")


def test_models_with_the_same_shell_have_their_own_limits():
    with desk("nanovna", **BAND) as bench:
        for info, limit in (STOCK_H4, "2 GHz"), (["Model: NanoVNA-F"], "1.5 GHz"):
            bench.device.info = info
            assert_refused_in_silence(bench, f"to {limit}")
            assert_refused_in_silence(bench, f"to {limit}", max_frequency_hz="6 GHz")
        bench.device.info = ["Model: NanoVNA-F_V2"]
        assert_measures(bench)


def test_an_unknown_model_goes_beyond_the_common_range_only_if_the_rig_file_says_so():
    with desk("nanovna", **ISM_5, max_frequency_hz=6e9) as bench:
        assert_refused_in_silence(bench, "1.5 GHz.*max_frequency_hz", max_frequency_hz=None)
        with pytest.raises(InputError, match="stop_hz lies above max_frequency_hz"):
            bench.rig(max_frequency_hz=5.8e9)
        bench.device.number_bits = 32  # so the rig file's word is wrong
        assert_refused_in_silence(bench, "takes that band for 1.4300327 GHz to 1.5800327 GHz")
        bench.device.number_bits = 64
        assert_measures(bench)


def test_a_v2_is_not_taken_for_a_litevna_on_the_word_of_the_driver_key():
    with desk("nanovna-v2", **ISM_5) as bench:
        assert_refused_in_silence(bench, "4.4 GHz.*max_frequency_hz", driver="litevna")
    with desk("litevna", **ISM_5) as bench:
        assert_measures(bench)


def test_a_scan_of_other_frequencies_is_not_sent_again():
    with desk("nanovna", **BAND) as bench:
        bench.device.number_bits = 31
        with pytest.raises(DeviceError, match=r"it swept 252\.5.* in place of") as raised:
            bench.rig().open_analyser()
        assert bench.sweeper.sweeps == 2  # and the other gave the screen back
    assert "cable" not in str(raised.value)


@side_by_side([(driver,) for driver in FAMILIES])
def test_setting_up_sweeps_no_band_but_the_requested_one(driver):
    with desk(driver, **BAND, scale=10) as bench:
        bench.rig(start_hz=1e9, stop_hz=2.45e9).open_analyser().close()
        bench.sweeper.radiated_hz.clear()
        with closing(bench.rig().open_analyser()):
            assert bench.sweeper.radiated_hz == {(2.4e9, 2.5e9)}


def test_a_librevna_that_was_stopped_does_not_sweep_its_old_band():
    with desk("librevna", **BAND) as bench:
        bench.device.answer(b"VNA:ACQ:STOP")
        with closing(bench.rig().open_analyser()):
            assert bench.sweeper.radiated_hz == {(2.4e9, 2.5e9)}


def test_a_nanovna_that_was_paused_is_not_made_to_sweep_the_band_on_its_screen():
    with desk("nanovna", **BAND) as bench:
        bench.sweeper.halt()
        assert_measures(bench)
        assert bench.sweeper.radiated_hz == {(2.4e9, 2.5e9)}


@pytest.mark.parametrize("minor", [0, 1])
def test_an_early_v2_gets_every_point_right_inside_the_band(minor):
    with desk("nanovna-v2") as bench:
        bench.device.install_early_firmware(minor)
        assert_measures(bench)
        assert bench.sweeper.radiated_hz == {(2.4e9, 2.5e9)}


@pytest.mark.parametrize("driver", ["pna", "nanovna"])
def test_the_analysers_own_band_is_not_swept_if_it_lacks_the_rigs_frequency(driver):
    with desk(driver, hertz=868e6) as bench:
        bench.device.begin_sweep = lambda: bench.sweeper.radiated_hz.add("swept")
        assert_refused_in_silence(bench, "868 MHz is outside the analyser's band")


def test_segments_outside_the_requested_band_are_not_swept():
    with desk("znb", **BAND) as bench:
        bench.device.answer(b"SENS:SWE:TYPE SEGM")
        bench.device.begin_sweep = lambda: bench.sweeper.radiated_hz.add("swept")
        assert_refused_in_silence(bench, "segments")


def test_a_resume_does_not_sweep_a_band_that_was_moved_on_the_analyser(tmp_path):
    def stop(seen):
        raise Stopped("enough")

    out = tmp_path / "scan.sqlite"
    with staged("pna") as (bench, rig, at):
        sweeper = bench.analyser.device.sweeper
        with pytest.raises(Stopped):
            run_scan(rig, step=100, out=out, callback=stop, at_mm=at())
        bench.analyser.device.answer(b"SENS:SWE:MODE HOLD;:SENS:FREQ:STAR 1e9")
        sweeper.radiated_hz.clear()
        with pytest.raises(InputError, match=r"begun with 2\.35 GHz to 2\.55 GHz"):
            resume(out, at_mm=at())
        assert not sweeper.radiated_hz and len(open_campaign(out)) == 1


def test_check_tells_what_else_a_nanovna_radiates():
    with desk("nanovna", hertz=868e6, start_hz=867e6, stop_hz=870e6, points=31) as bench:
        found = {finding.subject: finding for finding in bench.rig().check_analyser()}
    assert found["analyser: harmonics"].level == "warning"
    assert "289 MHz" in found["analyser: harmonics"].text
