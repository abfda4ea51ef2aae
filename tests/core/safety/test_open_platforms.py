"""Whatever a rig's `open` returns moves only through the guard."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from ma_hil import AntennaPlatform, InputError, MoveRefused, load_rig, optimize
from ma_hil.rig.loading import document_of, rig_from
from ma_hil.rig.model import LocalRig
from ma_hil.rig.table import validate
from ma_hil.safety.guard import Guard
from ma_hil_sim.platform import SimulatedPlatform
from ma_hil_sim.virtual.bench import VirtualBench
from tests.rigs import LabRig, assert_safe

WALL = [90, 110, 40, 160]
GEOMETRY = {"frequency_hz": 5e9, "region_mm": [10, 190, 10, 190], "keep_out_mm": [WALL]}
ILLEGAL = [[[500, 60]], [[100, 100]], [[np.nan, 20]], [[20, 20], [50, 50]], "far"]


class Opens:
    def open(self, seed=0, at_mm=None):
        platform = LabRig(self.real_geometry)
        platform.motion = self.motion_model()
        return self.as_array(platform)


class PlugIn(Opens, LocalRig):
    pass


def plug_in(**motion):
    return validate(PlugIn, {"geometry": GEOMETRY, "motion": motion}, "rig").open()


def refuses_all(platform):
    for pose in ILLEGAL:
        for way in platform.move, platform.pass_through:
            with pytest.raises(MoveRefused):
                way(pose)


@pytest.mark.usefixtures("libiio")
@pytest.mark.parametrize("part", ["platform", "stages", "real antenna of an array"])
def test_the_true_carriage_goes_round_a_keep_out_and_stays_in_its_region(cli, part):
    cli("init", "grbl-pluto")
    document = document_of(load_rig("rig.toml"))
    document["geometry"]["keep_out_mm"] = [[90, 110, 40, 160]]
    document["motion"]["virtual_array"] = "array" in part
    document["stage"][0]["homing"] = "guided"
    with VirtualBench(rig_from(document), time_scale=200) as bench:
        rig, at = rig_from(bench.document), [[190, 190]]
        opened = rig.open_stages(at) if part == "stages" else rig.open(at_mm=at)
        try:
            mover = getattr(opened, "real", opened)
            mover.move([[150, 100]])
            since_s = bench.clock.now_s()
            mover.move([[50, 100]])
            refuses_all(mover)
            if part == "stages":
                with pytest.raises(MoveRefused, match="open the rig anew"):
                    mover.establish(None)
        finally:
            opened.close()
        assert bench.stages.positions_mm() == pytest.approx(np.array([[50, 100]]), abs=0.02)
        assert_safe(bench.stages.path_mm(since_s), rig.real_geometry)


def test_a_plug_in_is_guarded_and_is_still_its_own_object():
    with plug_in() as platform:
        platform.move([[150, 100]])
        platform.move(positions_mm=[[50, 100]])
        refuses_all(platform)
    assert type(platform) is LabRig
    assert platform.path[-1].tolist() == [[50, 100]]
    assert_safe(platform.path, platform.geometry)


def test_a_plug_in_that_drops_a_limit_of_its_file_is_named(caplog):
    class Careless(LocalRig):
        def open(self, seed=0, at_mm=None):
            return LabRig(replace(self.real_geometry, keep_out_mm=()))

    plug_in(), plug_in(virtual_array=True)
    assert caplog.text == ""
    validate(Careless, {"geometry": GEOMETRY}, "rig").open()
    assert "looser limits than the rig file" in caplog.text


def test_the_simulator_keeps_its_members_and_can_be_sent_to_another_process():
    platform = rig_from({"geometry": GEOMETRY}).open()
    platform.noisy = False
    twin = pickle.loads(pickle.dumps(platform))
    twin.move([[20, 30]])
    refuses_all(twin)
    assert isinstance(twin, SimulatedPlatform)
    assert twin.measure().channel == platform.channel(np.array([[20.0, 30.0]]), 5e9)
    assert platform.positions().tolist() != [[20, 30]]


def test_a_replayed_map_is_guarded(cli):
    cli("scan", "--step", 40, "--out", "room")
    with pytest.raises(MoveRefused, match="outside its region"):
        rig_from({"backend": "field", "field": {"file": "room"}}).open().move([[500, 0]])


class Wrapper(AntennaPlatform):
    """A lab's own platform around ours, in a frame of its own if there is a shift."""

    def __init__(self, inner, shift):
        self.inner, self.shift, self.motion = inner, shift, inner.motion
        boxes = {
            key: np.add(getattr(inner.geometry, key), shift)
            for key in ("regions_mm", "keep_out_mm")
        }
        self.geometry = replace(inner.geometry, **boxes)

    def positions(self):
        return self.inner.positions() + self.shift

    def move(self, positions_mm):
        self.inner.move(positions_mm - self.shift)

    def measure(self):
        return self.inner.measure()


@pytest.mark.parametrize("way", ["itself", "under a guard", "wrapped", "wrapped and shifted"])
def test_margins_and_the_approach_are_applied_once(way):
    platform, shift = plug_in(backlash_mm=1.0), 64.0 * ("shifted" in way)
    bare = LabRig(platform.geometry)
    bare.motion, outer = platform.motion, platform
    if way != "itself":
        outer = Guard(Wrapper(platform, shift) if "wrapped" in way else platform)
    guard = Guard(bare)
    for pose in [[150, 100]], [[12, 12]], [[189, 189]], [[50, 100]]:  # out to the very edges
        outer.move(np.add(pose, shift))
        guard.move(pose)
    assert np.array(platform.path) == pytest.approx(np.array(bare.path))
    with pytest.raises(MoveRefused, match="margin"):
        outer.move(np.add([[11.5, 12]], shift))


def test_a_search_takes_the_same_way_on_a_guarded_platform():
    platform = plug_in(backlash_mm=1.0)
    bare = LabRig(platform.geometry)
    bare.motion = platform.motion
    optimize(platform, budget=20), optimize(bare, budget=20)
    assert np.array_equal(platform.path, bare.path)


def test_no_guard_can_be_made_with_less_spacing_where_antennas_can_collide():
    with pytest.raises(InputError, match="15 mm apart"):
        Guard(LabRig(), min_spacing_mm=0)
