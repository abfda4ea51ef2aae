"""Frames, several stages, homing that could collide, and what `check` says."""

import re
from itertools import product

import numpy as np
import pytest

from ma_hil.errors import DeviceError, InputError, MoveRefused
from ma_hil.safety.guard import Guard
from tests.drivers.stages.bench import (
    DRIVERS,
    SHARED_REGION,
    TWO_REGIONS,
    StageBench,
    one_board,
    stage_rig,
    two_stages,
)
from tests.drivers.stages.trials import KEEP_OUT, broken_limits


@pytest.mark.parametrize(("x", "y", "swap"), list(product([1, -1], [1, -1], [False, True])))
def test_origin_direction_and_swap_give_the_expected_machine_move(x, y, swap):
    with StageBench({"origin_mm": [0, 120], "direction": [x, y], "swap": swap}) as bench:
        positioner = bench.open()
        assert positioner.positions().tolist() == [[0, 120]]
        home = bench.device.carriage.machine_mm(bench.clock.now_s())[:2]
        Guard(positioner).move([[30, 100]])
        moved = bench.device.carriage.machine_mm(bench.clock.now_s())[:2] - home
        assert moved == pytest.approx([30 * x, -20 * y][:: -1 if swap else 1])
        assert bench.truth() == pytest.approx(np.array([[30, 100]]))


@pytest.mark.parametrize(
    "stages", [two_stages("grbl", "marlin"), one_board("grblhal"), one_board("fluidnc")]
)
def test_antennas_move_at_the_same_time_and_within_the_speed_limit(stages):
    with StageBench(*stages, geometry=TWO_REGIONS, speed_mm_s=0.25, scale=1000) as bench:
        guard = Guard(bench.open())
        guard.move([[10, 10], [210, 90]])
        since_s = bench.clock.now_s()
        guard.move(goal := np.array([[90, 70], [130, 30]]))
        assert bench.truth() == pytest.approx(goal)
        times = np.linspace(since_s, bench.clock.now_s(), 30)
        steps = np.diff([bench.truth(at) for at in times], axis=0)
        speeds = np.linalg.norm(steps, axis=2) / np.diff(times)[:, None]
        assert speeds.max() == pytest.approx(0.25, rel=0.02)
        assert (speeds > 0).all(axis=1).any()


def test_three_slides_share_one_grbl_board():
    lines = {"regions_mm": [[10, 90, 0, 0], [10, 90, 50, 50], [120, 120, 10, 90]]}
    stages = [
        {"axes": "X", "origin_mm": [0, 0]},
        {"axes": "Y", "origin_mm": [100, 50]},
        {"axes": "z", "origin_mm": [120, 0], "swap": True},
    ]
    with StageBench(*stages, geometry=lines | {"min_spacing_mm": 15}) as bench:
        Guard(bench.open()).move(goal := np.array([[20, 0], [30, 50], [120, 77]]))
        assert bench.truth() == pytest.approx(goal)


def test_rounding_to_steps_never_leaves_the_region():
    with StageBench(geometry={"region_mm": [10.05, 20.15, 10.05, 20.15]}, steps_per_mm=5) as bench:
        guard = Guard(bench.open())
        guard.move([[10.05, 20.15]])
        assert bench.truth() == pytest.approx(np.array([[10.2, 20.0]]))


def test_backlash_is_real_on_the_bench_and_the_guard_takes_it_up():
    with StageBench({"direction": [1, -1]}, backlash_mm=0.5) as bench:
        positioner = bench.open()
        positioner.pass_through(np.array([[90.0, 90.0]]))
        positioner.pass_through(goal := np.array([[50.0, 50.0]]))
        assert bench.truth() == pytest.approx(goal + 0.5)
        Guard(positioner).move(goal - 10)
        assert bench.truth() == pytest.approx(goal - 10)


def test_a_change_that_the_guard_takes_for_none_does_not_lose_the_take_up():
    with StageBench({"driver": "marlin"}, steps_per_mm=5, backlash_mm=0.5) as bench:
        guard = Guard(bench.open())
        for point in [17, 95.8], [16.8, 13.6]:
            guard.move([point])
        assert bench.truth() == pytest.approx(guard.positions())


def facing(board=None, **keys):
    """Two stages over one region, with homes in opposite corners."""
    first, second = one_board(board, **keys) if board else two_stages(**keys)
    return first, second | {"origin_mm": [120, 120]}


def test_homing_that_could_collide_is_refused_before_anything_moves():
    with StageBench(*facing(), geometry=SHARED_REGION) as bench:
        with pytest.raises(MoveRefused, match=r"stage 1 and stage 2 could collide.*home_order"):
            bench.open()
        assert bench.findings()["homing"].level == "error" and not bench.moved()


@pytest.mark.parametrize("board", [None, "grblhal", "fluidnc"])
def test_a_stated_order_homes_one_stage_at_a_time(board):
    first, second = facing(board)
    stages = first | {"home_order": 2}, second | {"home_order": 1}
    with StageBench(*stages, geometry=SHARED_REGION, park_mm=[[40, 40], [80, 80]]) as bench:
        assert bench.open().positions().tolist() == [[0, 0], [120, 120]]
        path = bench.stages.path_mm()
        first_moves = np.flatnonzero((path[:, 0] != path[0, 0]).any(axis=1))[0]
        assert path[first_moves, 1] == pytest.approx([120, 120])


def test_guided_homing_checks_the_way_from_the_operators_word():
    park = [[40, 40], [80, 80]]
    with StageBench(*facing(homing="guided"), geometry=SHARED_REGION, park_mm=park) as bench:
        with pytest.raises(MoveRefused, match="could collide"):
            bench.open(park[::-1])
        assert bench.open(park).positions().tolist() == [[0, 0], [120, 120]]
        assert "spacing" not in broken_limits(bench.rig.real_geometry, bench.stages.path_mm())


def test_homing_past_a_keep_out_needs_a_clear_way():
    with StageBench(geometry=KEEP_OUT) as bench, pytest.raises(MoveRefused, match="keep-out"):
        bench.open()
    with StageBench({"homing": "guided"}, geometry=KEEP_OUT, park_mm=[[100, 20]]) as bench:
        with pytest.raises(MoveRefused, match="keep-out"):
            bench.open([[20, 20]])
        assert bench.open([[100, 20]]).positions().tolist() == [[198, 198]]
    with StageBench(geometry=KEEP_OUT | {"keep_out_mm": [[0, 40, 0, 40]]}) as bench:
        assert bench.open().positions().tolist() == [[198, 198]]  # the far corner is never crossed


def test_homes_that_are_too_close_are_refused():
    stages = [stage | {"origin_mm": [0, 0], "home_order": n} for n, stage in enumerate(facing(), 1)]
    with StageBench(*stages, geometry=SHARED_REGION) as bench:
        assert "closer than the minimum spacing" in bench.findings()["homing"].text


def test_a_stage_with_switches_still_homes_beside_one_without():
    first, second = two_stages()
    with StageBench(first, second | {"homing": "manual"}, geometry=TWO_REGIONS) as bench:
        start = bench.truth()
        assert bench.open(start).positions().tolist() == [[0, 0], start[1].tolist()]


def test_a_region_may_begin_at_a_home_that_is_no_whole_step():
    with StageBench({"origin_mm": [10, 110]}, steps_per_mm=53.333) as bench:
        guard = Guard(bench.open())
        for corner in [110, 10], [10, 110]:
            guard.move([corner])
            assert bench.rig.real_geometry.allows(guard.positions())


def test_a_word_that_the_travel_cannot_make_true_is_refused():
    with StageBench({"homing": "manual"}) as bench, pytest.raises(InputError, match="390 mm out"):
        bench.open([[500, 60]])


def test_the_operators_word_is_refused_where_soft_limits_would_end_the_run():
    with StageBench() as bench, pytest.raises(InputError, match=r"soft limits.*\$20=0"):
        bench.open([[50, 50]])


@pytest.mark.parametrize(
    ("driver", "settings", "subject", "level", "words"),
    [
        ("grbl", {130: 100}, "travel", "error", "x = 0 to 98 mm, but the region needs 10 to 110"),
        ("grbl", {100: 0.5}, "resolution", "warning", "62 per wavelength"),
        ("grbl", {20: 0}, "soft limits", "warning", "$20=1"),
        ("grbl", {1: 25}, "idle-disable", "warning", "$1=255"),
        ("grbl", {110: 500}, "speed", "warning", "8.33 mm/s"),
        ("grbl", {22: 0}, "homing", "error", 'homing = "manual"'),
        ("grbl", {100: 0}, "axes", "error", "no working axis X"),
        ("grblhal", {44: 1}, "homing", "error", "does not home Y"),
        ("fluidnc", {1: 25}, "idle-disable", "warning", "idle_ms: 255"),
    ],
)
def test_check_names_the_problem_and_its_remedy(driver, settings, subject, level, words):
    with StageBench({"driver": driver}) as bench:
        bench.device.settings |= settings
        finding = bench.findings()[subject]
        assert finding.level == level and words in f"{finding.text} {finding.remedy}"
        if level == "error":
            with pytest.raises(DeviceError, match=re.escape(words)):
                bench.open()
        assert not bench.moved() and bench.device.eeprom_writes == 0


def test_check_names_the_right_driver_and_rotary_axes():
    with StageBench({"driver": "grblhal", "axes": "ZA"}) as bench:
        bench.device.settings[376] = 7
        assert bench.findings()["axes"].remedy == "Set $376=0"
        bench.rig = stage_rig({"driver": "grbl", "port": bench.rig.stage[0].port})
        assert bench.findings()["firmware"].remedy == 'Set driver = "grblhal"'


def test_marlin_homes_only_its_own_axes_at_the_stated_end():
    with StageBench({"driver": "marlin", "home_at_max": "Y"}) as bench:
        positioner = bench.open()
        assert positioner.positions().tolist() == bench.truth().tolist() == [[0, 198]]
        assert b"G28 R0 X Y*" in bench.sent()
        positioner.close()
        bench.device.home_at_max = ""
        with pytest.raises(DeviceError, match="home_at_max"):
            bench.open()


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_loopback_socket_serves_as_a_port(driver):
    with StageBench({"driver": driver}, socket=True) as bench:
        Guard(bench.open()).move([[33, 44]])
        assert bench.truth() == pytest.approx(np.array([[33, 44]]))


@pytest.mark.parametrize(
    ("stages", "geometry", "words"),
    [
        ([{}], TWO_REGIONS, "1 [[stage]] table(s) for 2 real antenna(s)"),
        ([{"driver": "gbrl"}], None, "Did you mean 'grbl'"),
        ([{"prot": "x"}], None, "Did you mean 'port'"),
        ([{"axes": "X!"}], None, "one or two different letters"),
        ([{"axes": "X"}], None, "needs equal bounds in y"),
        ([{"direction": [2, 1]}], None, "stage[1].direction[1] = 2"),
        ([{}, {"port": "other"}], TWO_REGIONS, "stage[1].origin_mm is missing"),
        (two_stages(port="one"), TWO_REGIONS, "different `axes`"),
        ([one_board()[0], one_board("fluidnc")[1]], TWO_REGIONS, "the same `driver`"),
        (two_stages(home_order=1), TWO_REGIONS, "a home_order of their own"),
    ],
)
def test_a_wrong_table_is_refused_at_load(stages, geometry, words):
    with pytest.raises(InputError, match=re.escape(words)):
        stage_rig(*stages, geometry=geometry)


@pytest.mark.parametrize(
    ("at", "words"), [([[1, 2], [3, 4]], "1 real antenna"), ([[20, 9]], "off the line")]
)
def test_a_wrong_word_is_refused_before_any_port_is_opened(at, words):
    with pytest.raises(InputError, match=words):
        stage_rig({"axes": "X"}, geometry={"region_mm": [0, 50, 0, 0]}).open_stages(at)
