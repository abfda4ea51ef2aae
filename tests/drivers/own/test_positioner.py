"""A lab's own positioner, with our analyser or our radios."""

import threading
import tomllib
from contextlib import contextmanager

import numpy as np
import pytest
import tomli_w

from ma_hil import DeviceError, InputError, MoveRefused, Stopped, optimize, resume, run_scan
from ma_hil.rig.loading import read_template, rig_from
from ma_hil_drivers.own import own_positioner, positioner
from ma_hil_sim.virtual.bench import VirtualBench
from tests.rigs import after, assert_safe


class Table:
    """It stands a little off where it is sent."""

    def __init__(self):
        self.path = [(10.0, 10.0)]

    def move_to(self, x_mm, y_mm):
        self.path.append((x_mm - 0.05, y_mm + 0.05))

    def where(self):
        return self.path[-1]


@contextmanager
def devices(table, folder, template="grbl-vna", **tables):
    """A rig file with no stage, whose virtual devices hear the channel where the table stands."""
    document = tomllib.loads(read_template(template))
    for name, keys in ({"motion": {"settle_s": 0}} | tables).items():
        document[name] |= keys
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "ma_hil_sim.virtual.stages.VirtualStages.positions_mm",
            lambda self, at_s=None: np.array([table.where()]),
        )
        with VirtualBench(rig_from(document), time_scale=100) as bench:
            half = {k: v for k, v in bench.document.items() if k not in ("stage", "virtual_ports")}
            (folder / "half.toml").write_text(tomli_w.dumps(half | {"backend": "own"}))
            yield folder / "half.toml", bench.channel


def test_an_analyser_on_it_gets_guard_log_and_resume(tmp_path):
    table, geometry = Table(), {"keep_out_mm": [[60, 140, 0, 60]]}
    with devices(table, tmp_path, geometry=geometry) as (file, channel):
        rig = own_positioner(file, table.move_to, table.where)
        assert run_scan(rig, step=180, dry_run=True).duration_s > 5
        assert len(table.path) == 1
        with pytest.raises(KeyboardInterrupt):
            run_scan(rig, step=180, out=tmp_path / "a.sqlite", callback=after(2))
        assert resume(tmp_path / "a.sqlite", rig, dry_run=True).duration_s > 2
        room = resume(tmp_path / "a.sqlite", rig)
        with rig.open() as opened, pytest.raises(MoveRefused):
            opened.move([[100, 30]])
    assert (room.status, (room.good & room.planned).sum()) == ("complete", 4)
    assert np.abs(room.positions_mm - room.commanded_mm).max() == pytest.approx(0.05)
    truth = channel.over(room.positions_mm, room.trace_frequencies_hz).swapaxes(0, 1)
    traces = room.traces[:]
    assert abs(np.vdot(truth, traces)) > 0.99 * np.linalg.norm(truth) * np.linalg.norm(traces)
    assert_safe(np.array(table.path[1:])[:, None] + [0.05, -0.05], room.geometry)


def test_a_pluto_on_it_as_a_virtual_array(tmp_path, libiio):
    table, array = Table(), {"antennas": 2, "min_spacing_mm": 30}
    motion = {"virtual_array": True, "settle_s": 0}
    with devices(table, tmp_path, "grbl-pluto", geometry=array, motion=motion) as (file, channel):
        rig = own_positioner(file, lambda pose: table.move_to(*pose[0]), lambda: [table.where()])
        found = optimize(rig, "random", budget=3, verify=0).campaign
    ratio_db = 10 * np.log10(found.power / abs(channel(found.positions_mm, 2.475e9)) ** 2)
    assert (found.power.shape, found.good.all()) == ((3, 2, 1), True)
    assert np.ptp(ratio_db) < 1


@pytest.fixture
def half(tmp_path, monkeypatch):
    monkeypatch.setattr(positioner, "_STALLED_S", 0.2)
    with devices(table := Table(), tmp_path) as (file, _):
        yield file, table


def test_a_move_that_returns_early_is_waited_for(half):
    file, table = half
    way = [table.where()]

    def start(x_mm, y_mm):
        way[:] = np.linspace(way[0], (x_mm, y_mm), 8)

    with own_positioner(file, start, lambda: way.pop(0) if way[1:] else way[0]).open() as rig:
        rig.move([[50, 60]])
        assert rig.positions().tolist() == [[50, 60]]


def test_positions_in_other_units_are_found_out_at_the_first_move(half):
    file, table = half
    rig = own_positioner(file, table.move_to, lambda: np.array(table.where()) * 2.54)
    with pytest.raises(DeviceError, match="Are both functions in mm") as caught:
        run_scan(rig, step=90)
    assert (len(table.path), len(caught.value.campaign)) == (2, 0)


def test_a_row_is_not_logged_if_the_positioner_moved_meanwhile(half):
    file, table = half
    with own_positioner(file, table.move_to, table.where).open() as rig:
        rig.move([[50, 60]])
        table.move_to(51, 60)
        with pytest.raises(DeviceError, match="moved by itself"):
            rig.measure()


def test_a_stop_reaches_the_positioner_and_ends_the_move(half):
    (file, table), halted = half, threading.Event()

    def move(x_mm, y_mm):
        threading.Thread(target=rig.stop).start()
        assert halted.wait(60)

    with own_positioner(file, move, table.where, stop=halted.set).open() as rig:
        for _ in range(2):
            with pytest.raises(Stopped):
                rig.move([[50, 60]])


def test_wrong_functions_are_named(half, cli):
    file, table = half
    with pytest.raises(InputError, match=r"move must be a function of .* x_mm and y_mm"):
        own_positioner(file, lambda x, y, z: None, table.where)
    with pytest.raises(InputError, match="one argument or two"):
        own_positioner(file, lambda x=0, y=0: None, table.where)
    with pytest.raises(InputError, match="positions must be a function"):
        own_positioner(file, table.move_to, table.where())
    with pytest.raises(DeviceError, match=r"returned \(1, 2, 3\); expected"):
        own_positioner(file, table.move_to, lambda: (1, 2, 3)).open()
    assert cli("check", file, "--json").json["ok"]
    assert "own_positioner" in cli("scan", file, "--step", 90).err


def test_a_start_outside_the_regions_is_not_trusted_near_a_keep_out(tmp_path):
    table = Table()
    with devices(table, tmp_path, geometry={"keep_out_mm": [[80, 120, 80, 120]]}) as (file, _):
        rig = own_positioner(file, table.move_to, lambda: (0.18, 0.18))  # in metres
        with pytest.raises(InputError, match="Does it tell mm"):
            run_scan(rig, step=180)
    assert len(table.path) == 1
