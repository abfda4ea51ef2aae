"""No wrong value is good, with signals that none of the product's code made."""

import json
from collections import Counter

import numpy as np
import pytest

from ma_hil import run_scan
from ma_hil.errors import DeviceError
from tests.drivers.radios import dirty
from tests.drivers.radios.world import NOISE, Emitter, World


def by_x(*sizes, step_mm=40):
    return lambda points: np.array(sizes, dtype=float)[(points[:, 0] / step_mm).round().astype(int)]


def walk(world, rows, step_mm=40):
    """The measurements along a line, and how each is: right, wrong or flagged."""
    taken = [(seen := world.measure(step_mm * row), world.verdict(seen)) for row in range(rows)]
    return [list(column) for column in zip(*taken, strict=True)]


def beside(world, hz, size, on=lambda capture: True):
    world.foreign.append(Emitter(world.pilots[0].hz + hz, size, on))


def only_in(number, change):
    return lambda capture, block: change(block) if capture == number else block


@pytest.mark.parametrize(
    ("hz", "size"), [(1e3, 1), (-1.1e3, 8), (1e3, 0.05), (4e3, 1), (40e3, 0.1)]
)
@pytest.mark.parametrize("since", [0, 3])
def test_a_deep_fade_beside_a_foreign_tone_is_a_small_good_value(hz, size, since):
    world = World()
    world.pilots[0].size = by_x(10, 20, 5, 0, 10)
    beside(world, hz, size, lambda capture: capture >= since)
    taken, verdicts = walk(world, 5)
    assert verdicts == ["right"] * 5
    assert [each.details.get("silent") for each in taken] == [None, None, None, [1], None]
    assert taken[3].power < 1e-3 * size**2 * NOISE + 16 * NOISE / 16384


@pytest.mark.parametrize("since", [0, 3, 4])
def test_a_foreign_tone_does_not_stand_in_for_a_dead_transmitter(since):
    world = World()
    world.pilots[0].size, world.pilots[0].on = by_x(*[10, 20] * 4), lambda capture: capture < 3
    beside(world, 30e3, 3, lambda capture: capture >= since)
    taken, verdicts = walk(world, 6)
    assert all(each.details["silent"] == [1] for each in taken[2:])
    assert verdicts[3:] == ["flagged"] * 3


def test_a_missed_capture_is_retaken_and_a_foreign_tone_not_taken():
    world = World()
    world.pilots[0].on = lambda capture: capture != 2
    beside(world, 30e3, 5)
    assert walk(world, 3)[1] == ["right"] * 3


def test_a_steady_tone_that_comes_just_as_the_pilot_goes_is_retracted():
    world = World()
    world.pilots[0].size, world.pilots[0].on = by_x(*[10, 20] * 4), lambda capture: capture < 4
    beside(world, 3e3, 6, lambda capture: capture >= 4)
    taken, verdicts = walk(world, 7)
    assert taken[5].details["retract"]["last"] == 2 and verdicts[5:] == ["flagged"] * 2


def test_a_start_in_a_fade_is_retracted_once_the_pilot_shows():
    world = World()
    world.pilots[0].size = by_x(0, 0, 10, 20, 0.5)
    beside(world, -30e3, 1)
    taken, verdicts = walk(world, 5)
    assert verdicts[2:] == ["flagged", "right", "right"]
    assert [each.details.get("retract", {}).get("last") for each in taken[:3]] == [None, None, 2]


def test_a_steady_tone_that_is_always_stronger_than_the_pilot_is_flagged():
    world = World()
    world.pilots[0].size = by_x(1, 2, 1)
    beside(world, 30e3, 10)
    taken, _ = walk(world, 3)
    assert taken[1].details["retract"]["last"] == 1
    assert taken[1].flags == taken[2].flags == ("foreign_tone",)


def test_a_tone_that_does_not_change_at_all_is_doubted_beside_one_that_changes_a_little(caplog):
    world = World()
    world.pilots[0].size = by_x(14, 13.6, 13.2)
    beside(world, 30e3, 80)
    taken, _ = walk(world, 3)
    assert taken[2].details["retract"]["last"] == 2 and taken[2].flags == ("foreign_tone",)
    assert "user 1: There are two tones in its slot" in caplog.text


def test_a_flicker_near_the_noise_does_not_end_a_long_silence():
    """Noise decides whether the flicker is missed, weakly detected or clearly detected."""
    detected_but_flagged = 0
    for seed in range(6):
        world = World(seed)
        world.pilots[0].size = by_x(10, 20, 0, 0, 0.034, 10)
        *_, silence, flicker, back = walk(world, 6)[0]
        assert (silence.flags, back.flags) == (("not_heard",), ())
        if "silent" not in flicker.details and flicker.flags == ("not_heard",):
            detected_but_flagged += 1
    assert detected_but_flagged > 0  # it happens in about two of three draws


@pytest.mark.parametrize("made_in", ["transmitter", "receiver"])
def test_a_harmonic_is_no_second_user(made_in):
    world = World(users=2)
    world.pilots[0].hz, world.pilots[0].size = world.rig.plan.tones_hz[0] + 20e3, by_x(30, 100, 10)
    world.pilots[1].size = 0
    if made_in == "transmitter":
        world.pilots[0].harmonics = {2: 0.1}
    else:
        world.spoilers.append(lambda capture, block: block + 1e-3 * block**2)
    for each in walk(world, 3)[0]:
        assert each.flags == ("not_heard",) and each.details["silent"] == [2]


def test_a_weak_user_on_the_same_clock_is_told_from_a_harmonic():
    world = World(users=2)
    for pilot, hz in zip(world.pilots, world.rig.plan.tones_hz, strict=True):
        pilot.hz = hz
    world.pilots[0].size, world.pilots[1].size = by_x(100, 90, 50), by_x(1, 3, 2)
    assert walk(world, 3)[1] == ["flagged", "right", "right"]


def dropped(start, count):
    return lambda block: np.delete(block, slice(start, start + count), axis=1)


def zeroed(start, end):
    return lambda block: block * ~np.isin(np.arange(block.shape[1]), range(start, end))


@pytest.mark.parametrize("size", [0.2, 100])
@pytest.mark.parametrize(
    "change", [dropped(8000, 5), dropped(3000, 3005), zeroed(0, 1500), zeroed(0, 16384)]
)
def test_a_capture_with_a_gap_is_retaken(size, change):
    world = World()
    world.pilots[0].hz, world.pilots[0].size = world.rig.plan.center_hz + 250e3, size
    world.spoilers.append(only_in(1, change))
    taken = world.measure(0)
    assert world.verdict(taken) == "right" and taken.details["radios"][0]["retakes"] == 1
    assert taken.estimate_variance < 10 * NOISE / 16384


@pytest.mark.parametrize(
    "envelope",
    [
        lambda time_s: time_s < 0.0058,
        lambda time_s: time_s < 0.0005,
        lambda time_s: time_s > 0.003,
        lambda time_s: time_s % 0.0008 > 0.0002,
        lambda time_s: np.exp(2j * np.pi * 2e3 * np.maximum(time_s - 0.003, 0)),
    ],
)
def test_a_pilot_that_is_never_steady_is_flagged(envelope):
    world = World()
    world.measure(0)
    world.envelopes.append(lambda capture, user, time_s: envelope(time_s))
    assert "broken_capture" in world.measure(0).flags


def test_captures_are_not_averaged_across_the_loss_of_the_pilot():
    world = World(capture={"averages": 4})
    world.pilots[0].size, world.pilots[0].on = 0.2, lambda capture: capture != 6
    taken = world.measure(0)
    assert world.verdict(taken) == "right" and taken.details["radios"][0]["retakes"] == 4


@pytest.mark.parametrize(("size", "drift_hz_s"), [(3, 4000), (0.03, 100)])
def test_a_long_capture_follows_drift_and_wander(size, drift_hz_s):
    world = World(capture={"samples": 1 << 19})
    pilot = world.pilots[0]
    pilot.size, pilot.drift_hz_s, pilot.wander = size, drift_hz_s, (30, 5)
    taken = world.measure(0)
    assert not taken.flags and taken.power == pytest.approx(
        size**2 * NOISE, rel=0.01 + 0.004 / size
    )


@pytest.mark.parametrize(("samples", "more"), [(16384, True), (1 << 18, False)])
def test_check_advises_more_samples_only_while_they_are_cheap(samples, more):
    world = World(capture={"samples": samples})
    world.pilots[0].size = 0.06
    *_, user = world.rig.check_radios()
    assert user.level == "warning" and ("capture.samples" in user.remedy) == more


@pytest.mark.parametrize("ppm", [0.1, -0.5, 0.8, 1.2, -2])
@pytest.mark.parametrize("whose", ["transmitter", "receiver"])
def test_an_oscillator_that_jumps_is_followed_past_a_foreign_tone(ppm, whose):
    world = World()
    world.pilots[0].size = by_x(10, 20, 8, 15)
    beside(world, 2450 * 0.8 * (-1 if whose == "transmitter" else 1), 3)
    world.measure(0), world.measure(40)
    if whose == "transmitter":
        world.pilots[0].hz += 2450 * ppm
    else:
        world.clock_hz += 2450 * ppm
    assert [world.verdict(world.measure(x)) for x in (80, 120)] == ["right"] * 2


def test_a_jump_in_a_fade_is_flagged_until_a_known_place_confirms_it():
    world = World()
    world.pilots[0].size = by_x(10, 0, 7)
    walk(world, 2)
    world.pilots[0].hz += 2000
    assert [world.verdict(world.measure(x)) for x in (80, 0, 80)] == ["flagged", "right", "right"]


@pytest.mark.parametrize(("start", "end"), [(0, 700), (6000, 9000), (2000, 16384), (3000, 13000)])
def test_a_burst_is_cut_out(start, end):
    world = World()
    world.pilots[0].size = 1

    def burst(capture, block):
        block[:, start:end] += 300 * world.rng.normal(size=2 * (end - start)).view(complex)
        return block

    world.spoilers.append(burst)
    taken = [world.measure(0) for _ in range(12)]
    errors = [
        (np.sqrt(each.power) - np.sqrt(NOISE)) ** 2 / each.estimate_variance for each in taken
    ]
    assert 0.1 < np.mean(errors) < 1.5 and not any(each.flags for each in taken)
    assert taken[-1].estimate_variance < 3 * NOISE / (16384 - end + start)
    assert taken[-1].noise_power == pytest.approx(NOISE, rel=0.3)


@pytest.mark.parametrize("size", [0.2, 3, 1000])
def test_strong_phase_noise_raises_no_flag(size):
    world = World()
    world.pilots[0].size, world.pilots[0].walk_deg = size, 200
    taken, verdicts = walk(world, 20)
    assert verdicts == ["right"] * 20
    assert not any("retakes" in each.details["radios"][0] for each in taken)


def test_swapped_i_and_q_are_named_and_their_image_is_no_pilot(caplog):
    world = World(users=2)
    world.pilots[0].size = 300
    world.spoilers.append(lambda capture, block: block.imag + 1j * block.real)
    assert all("I and Q" in each.remedy for each in list(world.rig.check_radios())[-2:])
    with pytest.raises(DeviceError, match="I and Q are probably swapped"):
        walk(world, 6)
    assert "swapped" in caplog.text


@pytest.mark.parametrize(("antennas", "flags"), [(1, ()), (2, ("swapped_iq",))])
def test_a_lone_generator_that_is_mirrored_gives_powers_but_no_phases(antennas, flags):
    world = World(antennas=antennas)
    world.spoilers.append(lambda capture, block: block.conj())
    taken = world.measure(0)
    assert taken.flags == flags and taken.power == pytest.approx(100 * NOISE, rel=0.01)
    assert "I and Q" in list(world.rig.check_radios())[-1].remedy


@pytest.mark.parametrize("released", [False, True])
def test_a_resume_in_a_fade_does_not_take_a_foreign_tone(released):
    world = World()
    world.pilots[0].size = by_x(10, 20, 0, 15)
    beside(world, 30e3, 1)
    details = json.loads(json.dumps(walk(world, 2)[0][-1].details))
    if released:
        del details["radios"][0]["tones"], details["radios"][0]["chosen_gain_db"]
    world.move(world.pose + np.array([40, 0]))
    world.pilots[0].hz += 3000
    world.sounder = world.rig.open_radios()
    world.sounder.recall(2.45e9, details)
    assert [world.verdict(world.measure(x)) for x in (80, 120, 40)][::2] == ["flagged", "right"]


def test_with_no_loop_a_silence_too_sudden_for_a_fade_is_flagged_from_its_second_row():
    world = World()
    world.pilots[0].on = lambda capture: capture < 3
    assert walk(world, 5, step_mm=2)[1][3:] == ["flagged"] * 2


def test_no_row_of_a_fine_scan_is_good_while_the_transmitter_is_off():
    world = World()
    world.pilots[0].on = lambda capture: not 5 <= capture < 15
    beside(world, 30e3, 1)
    campaign = run_scan(world.platform(), 2, line=[(0, 0), (30, 0)])
    assert campaign.power[campaign.good] == pytest.approx(100 * NOISE, rel=0.01)
    assert (campaign.good & (campaign.purpose == "scan")).sum() == 16 and not campaign.good.all()


def test_a_wide_shadow_stays_good_in_a_scan():
    world = World()
    world.pilots[0].size = by_x(10, 20, 0, 0, 0, 10)
    beside(world, 30e3, 1)
    campaign = run_scan(world.platform(), 40, line=[(0, 0), (200, 0)])
    assert campaign.good.all() and (campaign.purpose == "look").sum() == 6


def test_a_subset_of_the_benchmark(tmp_path):
    total = sum((dirty.tally(dirty.dirty, seed, tmp_path) for seed in range(14)), Counter())
    assert not total["wrong"] and total["caught"] > 10 and total["good"] > 0.7 * total["rows"]


def test_clean_air_costs_next_to_nothing(tmp_path):
    total = sum((dirty.tally(dirty.clean, seed, tmp_path) for seed in range(10)), Counter())
    assert not total["wrong"] and total["troubled"] < 0.005 * total["rows"]
    assert total["rig_s"] < 1.03 * total["plain_s"]
