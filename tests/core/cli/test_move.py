import io
import re

import numpy as np
import pytest

from tests.drivers.stages.bench import SHARED_REGION, StageBench, rig_file
from tests.drivers.stages.trials import KEEP_OUT, broken_limits


def test_it_homes_then_moves(cli, tmp_path):
    with StageBench(park_mm=[[15, 15]]) as bench:
        rig = rig_file(tmp_path, bench)
        assert cli("move", rig, "--to", "50,60.004").out == "antenna 1 at (50, 60) mm\n"
        assert bench.truth() == pytest.approx(np.array([[50, 60]]))
        assert cli("move", rig, "--park", "--json").json == {"positions_mm": [[15, 15]]}


def test_a_relative_move_starts_from_the_operators_word_and_goes_round_a_keep_out(cli, tmp_path):
    with StageBench({"homing": "manual"}, geometry=KEEP_OUT, park_mm=[[90, 55]]) as bench:
        outcome = cli("move", rig_file(tmp_path, bench), "--at", "90,55", "--by", "-70,0")
        assert outcome.code == 0 and bench.truth() == pytest.approx(np.array([[20, 55]]))
        assert broken_limits(bench.rig.real_geometry, bench.stages.path_mm()) == []


def test_in_a_virtual_array_it_moves_the_one_real_antenna(cli, tmp_path):
    with StageBench(geometry=SHARED_REGION, virtual_array=True) as bench:
        assert cli("move", rig_file(tmp_path, bench), "--to", "50,60").code == 0
        assert bench.truth() == pytest.approx(np.array([[50, 60]]))


def test_with_no_target_it_stays_connected_and_a_pipe_ends_at_a_refusal(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("50,60\n\nby -1,2.5\nby 500,0\n20,20\n"))
    with StageBench() as bench:
        outcome = cli("move", rig_file(tmp_path, bench))
        assert outcome.code == 1 and "outside its region" in outcome.err
        assert bench.truth() == pytest.approx(np.array([[49, 62.5]]))
        assert bench.sent().count(b"$H") == 1


@pytest.mark.parametrize("backlash_mm", [0, 0.333])
def test_a_step_from_home_names_a_way_in(cli, tmp_path, monkeypatch, backlash_mm):
    def typing(orders, terminal):
        monkeypatch.setattr("sys.stdin", typed := io.StringIO(orders))
        typed.isatty = lambda: terminal
        return cli("move", rig)

    with StageBench(backlash_mm=backlash_mm) as bench:
        rig = rig_file(tmp_path, bench)
        for terminal, code in (True, 0), (False, 1):
            outcome = typing("by 10,0\n", terminal)
            at_the_start, on_refusing = re.findall('such as "(.*)"', outcome.err)
            assert (outcome.code, at_the_start) == (code, on_refusing)
        outcome = typing(f"{on_refusing}\nby -10,0\nby 500,0\n", True)
        assert outcome.err.count("refused") == outcome.err.count("such as") == 1
        assert bench.truth() == pytest.approx(np.array([[100, 110]]), abs=0.4)


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        (["--to", "500,60"], 1, "x must be from 10 to 110 mm"),
        (["--to", "nan,1"], 2, "cannot read the position"),
        (["--to", "20,20;30,30"], 2, "2 position(s), for 1 antenna(s)"),
        (["--by", "1,0"], 2, "--by needs --at"),
        (["--park"], 2, "park_mm"),
        (["--park", "--to", "20,20"], 2, "only one of"),
    ],
)
def test_a_wrong_order_opens_no_port(cli, tmp_path, arguments, code, words):
    with StageBench() as bench:
        outcome = cli("move", rig_file(tmp_path, bench), *arguments)
        assert outcome.code == code and words in outcome.err and not bench.sent()
