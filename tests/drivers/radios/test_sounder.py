"""The real driver, pyadi-iio and libiio against virtual Plutos."""

import json
from pathlib import Path

import numpy as np
import pytest
import sigmf

from ma_hil.errors import DeviceError, InputError
from ma_hil_sim.virtual.radios.context import RX_LO
from tests.drivers.radios.bench import NOISE_MW, PLUTO, SENDER, db, is_muted

REFERENCE = PLUTO | {"reference": True}


def by_x(levels):
    """A channel that has these levels at these x, and level 1 elsewhere."""
    return lambda points: np.array([[levels.get(x, 1.0)] for x in points[:, 0]])


def test_one_pluto_gives_true_powers_and_no_phase(bench):
    b = bench()
    b.level = lambda points: 0.3 / (1 + points[:, :1])
    assert b.open().power_unit == "dBFS"
    for x in 0, 1, 2:
        measurement = b.measure(x)
        assert b.error_db(measurement) < 0.3
    assert measurement.channel is None and not measurement.flags
    assert measurement.noise_power == pytest.approx(NOISE_MW, rel=0.1)
    assert measurement.estimate_variance == pytest.approx(NOISE_MW / 16384, rel=0.1)
    assert json.loads(json.dumps(b.sounder.settings()))["receivers"][0]["rate_hz"] == 2.5e6


def test_two_antennas_on_one_pluto_keep_the_phase_between_them(bench):
    b = bench(PLUTO | {"antennas": 2}, 2, pilot={"users": 3})
    b.open()
    got, truth = b.measure(10, 47).channel, b.channel(b.at())
    assert got[1] / got[0] == pytest.approx(truth[1] / truth[0], abs=0.01)


def test_a_reference_antenna_makes_phase_comparable_across_captures(bench):
    b = bench(REFERENCE, transmitter=[SENDER] * 3, frequency_hz=5e9, capture={"averages": 2})
    b.open()
    ratios = [b.measure(x).channel / b.channel(b.at()) for x in (0, 33, 71)]
    assert np.abs(ratios) == pytest.approx(1, abs=0.01)
    assert ratios[1:] == [pytest.approx(ratios[0], abs=0.01)] * 2


def test_a_fading_reference_is_flagged_and_a_faded_one_is_refused(bench):
    b = bench(REFERENCE)
    b.open()
    b.level = lambda points: np.where(points[:, 1:] < 0, 0.001, 1)  # it stands at y < 0
    measurement = b.measure()
    assert measurement.flags == ("weak_reference",) and b.error_db(measurement) < 0.1
    with pytest.raises(DeviceError, match=r"reference antenna hears user 1 too weakly.*Move it"):
        b.open()


def test_several_plutos_at_different_gains_share_one_scale(bench):
    b = bench([PLUTO, PLUTO | {"gain_db": 55}], 2)
    b.level = by_x({5: 0.3})
    b.open()
    measurement = b.measure(5, 50)
    assert measurement.channel is None and b.error_db(measurement) < 0.1


def test_a_fixed_gain_gives_plain_dbfs_and_a_calibration_dbm(bench):
    b = bench(PLUTO | {"gain_db": 50})
    b.open()
    assert db(b.measure().power) == pytest.approx(-70 + 50, abs=0.1)
    b.document["radio"][0]["calibration_db"] = -50
    assert b.open().power_unit == "dBm"
    assert db(b.measure().power) == pytest.approx(-70, abs=0.1)


@pytest.mark.parametrize("level", [0.5, 30, 1000])
def test_the_gain_is_chosen_for_headroom_and_does_not_change_the_scale(bench, level):
    b = bench()
    b.level = by_x({0: level})
    b.open()
    measurement = b.measure()
    assert b.error_db(measurement) < 0.1
    assert 12 < measurement.details["radios"][0]["headroom_db"] < 23


def test_a_clipped_point_is_retaken_on_the_same_scale_or_flagged(bench):
    b = bench()
    b.level = by_x({1: 100, 2: 1e5})
    b.open()
    before, retaken = b.measure(0), b.measure(1)
    gains = [each.details["radios"][0]["gain_db"] for each in (before, retaken)]
    assert gains[1] < gains[0] and not retaken.flags and b.error_db(retaken) < 0.1
    assert retaken.noise_power == before.noise_power  # or rates would punish the best points
    assert b.measure(2).flags == ("clipped",)
    assert b.measure(0).details["radios"][0]["gain_db"] == gains[0]


def test_averaging_lowers_the_variance_but_not_the_noise(bench):
    b = bench(capture={"averages": 4})
    b.level = by_x({0: 0.1})
    b.open()
    measurement = b.measure()
    assert measurement.noise_power == pytest.approx(NOISE_MW, rel=0.1)
    assert measurement.estimate_variance == pytest.approx(NOISE_MW / 4 / 16384, rel=0.1)
    assert b.error_db(measurement) < 0.15


def test_a_start_in_a_null_is_survived_and_a_later_null_is_a_small_value(bench):
    b = bench()
    b.level = by_x({0: 0, 200: 0})
    b.open()
    assert b.measure(0).flags == ("not_heard",)
    assert b.error_db(good := b.measure(100)) < 0.1 and not good.flags
    for _ in range(7):
        faded = b.measure(200)
        assert not faded.flags and faded.power < 20 * faded.estimate_variance


def test_a_transmitter_that_stops_is_flagged_and_then_an_error(bench):
    b = bench(pilot={"users": 2})
    b.open()
    b.radios.sources[1].amplitude = 0
    assert [b.measure(x).flags for x in (0, 50, 100, 150)] == [()] + [("not_heard",)] * 3
    with pytest.raises(DeviceError, match=r"not heard user 2.*CW tone at 2\.450135 GHz"):
        b.measure(200)


def test_a_transmitter_that_was_never_on_is_an_error_even_in_one_place(bench):
    b = bench(transmitter={"uri": "CHANGE-ME"}, pilot={"lost_after": 2}, frequency_hz=2.475e9)
    b.open()
    assert not b.radios.sources[0].buffers  # nothing is sent unless the rig asks
    with pytest.raises(DeviceError, match="Start `ma-hil transmit RIG --user 1`"):
        for _ in range(10):
            assert b.measure().flags == ("not_heard",)


def test_one_pluto_can_send_and_receive_over_one_connection(bench):
    uri = {"uri": "usb:1.2.5"}  # the bench replaces it
    b = bench(PLUTO | uri, transmitter=SENDER | uri)
    b.open()
    assert b.error_db(b.measure()) < 0.1
    assert b.radios.transmitters == [b.server] and not is_muted(b.server)
    b.sounder.close()
    assert is_muted(b.server)


def test_a_transmitter_that_restarted_is_set_up_again_before_a_value_is_given(bench):
    b = bench(transmitter=SENDER)
    b.open()
    b.radios.transmitters[0].disconnect()
    b.radios.transmitters[0].pluto.reboot()
    assert b.error_db(b.measure()) < 0.1


def test_tuning_takes_driven_transmitters_along_and_remembers_each_gain(bench):
    b = bench(transmitter=SENDER)
    b.open()
    first = b.measure().details["radios"][0]["gain_db"]
    b.sounder.tune(5.8e9)
    assert b.error_db(b.measure()) < 0.1 and b.server.pluto.number(RX_LO) > 5.79e9
    b.level = by_x({0: 0.1})
    b.sounder.tune(2.45e9)
    measurement = b.measure()
    assert b.error_db(measurement) < 0.3 and measurement.details["radios"][0]["gain_db"] == first


def test_raw_iq_is_valid_sigmf_that_holds_the_measurement(bench, tmp_path):
    b = bench(REFERENCE, capture={"averages": 2, "iq_folder": str(tmp_path / "iq")})
    paths = set()
    for x in 12.5, 40:  # two sessions into one folder
        b.open()
        measurement = b.measure(x)
        paths.add(path := measurement.details["radios"][0]["recording"])
        recording = sigmf.fromfile(path)  # which checks the checksum
        recording.validate()
        last = recording.get_captures()[1]
        assert (last["core:sample_start"], last["ma_hil:positions_mm"]) == (16384, [[x, 0]])
        samples = recording.read_samples()
        assert samples.shape == (32768, 2)
        power_db = db(np.var(samples[:, 0])) - last["ma_hil:gain_db"]
        assert power_db == pytest.approx(db(measurement.power), abs=0.2)
    assert len(paths) == 2 and all(Path(path).exists() for path in paths)


def test_an_iq_folder_that_cannot_be_made_is_refused_at_the_start(bench, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write in iq_folder"):
        bench(capture={"iq_folder": str(tmp_path / "file" / "iq")}).open()


def test_check_reports_versions_ranges_snr_offset_and_headroom(bench):
    b = bench(pilot={"users": 2}, transmitter=SENDER)
    b.radios.sources[0].oscillator.ppm, b.server.pluto.oscillator.ppm = 10, -10
    b.radios.sources[1].amplitude = 0
    found = {finding.subject: finding for finding in b.rig.check_radios()}
    assert "libiio 0.2" in found["radio 1"].text and "pyadi-iio" in found["transmitter 1"].text
    assert "range 70 MHz to 6 GHz" in found["radio 1: tuning"].text
    assert "range -3 to 71" in found["radio 1: tuning"].text
    user = found["radio 1: user 1"].text
    assert float(user.split()[1]) == pytest.approx(20, abs=1) and "(+20.0 ppm)" in user
    assert found["radio 1: headroom"].level == "ok" and found["radio 1: user 2"].level == "error"
    assert is_muted(b.radios.transmitters[0])


def test_check_warns_of_a_gain_that_clips_and_reports_a_missing_radio(bench):
    b = bench(PLUTO | {"gain_db": 71})
    assert [f.subject for f in b.rig.check_radios() if f.level != "ok"] == ["radio 1: headroom"]
    b.server.plugged = False
    *_, last = b.rig.check_radios()
    assert last.level == "error" and "cannot reach a Pluto" in last.text
