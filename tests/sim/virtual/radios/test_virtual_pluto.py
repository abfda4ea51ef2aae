"""The virtual Pluto as plain pyadi-iio sees it: it must have the vices that drivers handle."""

import errno

import numpy as np
import pytest

from ma_hil.errors import InputError
from ma_hil_sim.virtual.radios import VirtualRadios
from tests.conftest import wait_for
from tests.drivers.radios.bench import Bench, db

RATE_HZ, SAMPLES, CENTER_HZ = 2_500_000, 4096, 2_449_500_000


@pytest.fixture
def b():
    with Bench() as bench:
        yield bench


@pytest.fixture
def sdr(libiio, b):
    import adi

    sdr = adi.Pluto(b.server.uri)
    sdr.sample_rate, sdr.rx_lo, sdr.rx_buffer_size = RATE_HZ, CENTER_HZ, SAMPLES
    sdr.gain_control_mode_chan0, sdr.rx_hardwaregain_chan0 = "manual", 50
    yield sdr
    sdr.rx_destroy_buffer()
    sdr.tx_destroy_buffer()


def fresh(sdr):
    sdr.rx_destroy_buffer()
    return sdr.rx()


def level_db(counts):
    return round(db(np.var(counts) / 2048**2))


def spectrum(counts):
    return np.abs(np.fft.fft(counts * np.hanning(SAMPLES)))


def tone_hz(counts):
    return np.fft.fftfreq(SAMPLES, 1 / RATE_HZ)[spectrum(counts).argmax()]


def test_kernel_blocks_hold_the_old_position(b, sdr):
    b.level = lambda points: 0.5 ** points[:, :1]
    assert level_db(sdr.rx()) == -20
    filled_s = b.clock.now_s() + 4 * SAMPLES / RATE_HZ
    wait_for(lambda: b.clock.now_s() > filled_s)
    b.move(1)
    assert [level_db(sdr.rx()) for _ in range(5)] == [-20, -20, -20, -26, -26]


def test_agc_levels_the_power_and_manual_gain_clips_at_12_bits(b, sdr):
    b.level = lambda points: 10 ** points[:, :1]
    sdr.gain_control_mode_chan0 = "slow_attack"
    weak = level_db(fresh(sdr))
    b.move(2)
    assert level_db(fresh(sdr)) == weak
    sdr.gain_control_mode_chan0 = "manual"
    counts = fresh(sdr)
    assert (counts.real.min(), counts.real.max()) == (-2048, 2047)


def test_offset_drift_dc_and_image(b, sdr):
    own, other = b.server.pluto.oscillator, b.radios.sources[0].oscillator
    own.ppm, other.ppm, own.drift_ppm_s, other.drift_ppm_s = -20, 20, 0, 0
    sdr._ctrl.find_channel("voltage0").attrs["quadrature_tracking_en"].value = "0"
    counts = fresh(sdr)
    assert tone_hz(counts) == pytest.approx(500e3 + 40 * 2450, abs=400)
    assert counts.mean() == pytest.approx(2048 * b.server.pluto.dc, abs=1)
    top = spectrum(counts).argmax()
    assert 2 * db(spectrum(counts)[-top] / spectrum(counts)[top]) == pytest.approx(-40, abs=4)
    other.drift_ppm_s = 1 / b.clock.now_s()
    assert tone_hz(fresh(sdr)) > tone_hz(counts) + 1500


def test_phase_noise_and_unknown_timing(b, sdr):
    b.server.pluto.air.noise_power, b.radios.sources[0].oscillator.jitter_deg = 0, 5
    counts = fresh(sdr) - 2048 * b.server.pluto.dc
    steps = counts[64:] * counts[:-64].conj()
    assert np.degrees(np.angle(steps / steps.mean()).std()) == pytest.approx(5 * 2**0.5, rel=0.3)
    starts = np.array([fresh(sdr)[0] for _ in range(12)])
    assert abs(starts.mean()) < 0.9 * np.abs(starts).mean()


def test_quadrature_tracking_modulates_a_real_valued_pilot(b, sdr):
    b.radios.sources[0] = b.server.pluto
    sdr.tx_lo, sdr.tx_hardwaregain_chan0, sdr.tx_cyclic_buffer = CENTER_HZ, -40, True
    sdr.tx(2**14 * np.cos(2 * np.pi * np.arange(1024) / 8))
    assert np.ptp([db(np.var(fresh(sdr))) for _ in range(15)]) > 0.5


def test_ranges_are_enforced(b, sdr):
    sdr.rx_lo = 5_000_000_000
    with pytest.raises(OSError) as refused:
        sdr.rx_hardwaregain_chan0 = 70
    assert refused.value.errno == errno.EINVAL
    b.server.pluto.extended = False
    b.server.pluto.reboot()
    with pytest.raises(OSError, match="Invalid argument"):
        sdr.rx_lo = 5_000_000_000


def test_a_late_reply_shifts_later_answers_and_a_short_read_is_silent(b, sdr):
    b.server.faults["short_read"] = 1
    assert len(sdr.rx()) == SAMPLES // 2
    sdr.ctx.set_timeout(500)
    b.server.faults["late_reply"] = 1
    with pytest.raises(OSError):
        _ = sdr.rx_lo
    assert sdr.sample_rate == CENTER_HZ


def test_a_plug_in_radio_cannot_be_emulated(b):
    b.document["radio"][0]["driver"] = "usrp"
    with pytest.raises(InputError, match="no 'usrp' radio"):
        VirtualRadios(b.document, b.clock, b.channel, b.at, 1e-9, 0)
