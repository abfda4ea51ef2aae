import numpy as np
import pytest

from ma_hil import Geometry, open_campaign, optimize, run_scan
from ma_hil.report.differences import conditions, handicaps
from ma_hil.report.runs import verdict
from ma_hil.report.scans import Scans
from tests.core.report.test_page import pictures
from tests.rigs import LabRig, square

ROOM = Geometry(5e9, 15, [(0, 120, 0, 120)])
GRID = np.stack(np.meshgrid(*[np.arange(-120.0, 121, 8)] * 2), axis=-1).reshape(-1, 2)
FADE, *_, PEAK = GRID[np.argsort(abs(LabRig().truth(GRID)[:, 0]))]


def run(start, optimizer="fixed", noise_seed=1, budget=1, verify=5, geometry=None):
    rig = LabRig(geometry or square(1), snr_db=30)
    rig.path, rig.rng = [np.array([start])], np.random.default_rng(noise_seed)
    return optimize(rig, optimizer, budget=budget, verify=verify).campaign


def test_the_run_that_ends_highest_wins_and_not_the_one_that_gains_most(tmp_path):
    runs = {"lucky": run(PEAK, "random", budget=3), "climber": run(FADE, "random", 2, budget=3)}
    assert runs["climber"].gain["power_db"] > runs["lucky"].gain["power_db"] + 10
    assert verdict(runs).startswith("lucky ended highest")
    (page,) = runs["lucky"].report(tmp_path / "a.html", others=[runs["climber"]])
    text = page.read_text("utf-8")
    assert "The starts differ" in text and f"{runs['lucky'].gain['final']['power_db']:.2f}" in text


def test_no_winner_is_named_within_the_errors_or_without_them():
    equals = {f"run {seed}": run(PEAK, noise_seed=seed) for seed in range(3)}
    assert verdict(equals).startswith("No significant winner")
    assert conditions(equals) == handicaps(equals) == []
    assert verdict({"a": run(PEAK, verify=1), "b": run(FADE)}).startswith("No winner: too few")


def test_a_room_that_changed_between_runs_makes_no_winner():
    later = LabRig(square(1), snr_db=30, scale=1.5)
    runs = {"a": run([0.0, 0.0]), "b": optimize(later, "fixed", budget=1, verify=5).campaign}
    assert "No significant winner" in verdict(runs) and "changed by 3." in verdict(runs)


def test_other_frequencies_rigs_and_simulated_rooms_are_told(cli):
    runs = {"a": run(PEAK), "b": run(FADE, geometry=Geometry(2e9, 20, square(1).regions_mm))}
    assert conditions(runs) == [
        "The rigs differ: min_spacing_mm.",
        "The frequencies differ: 5 GHz in a; 2 GHz in b.",
    ]
    assert verdict(runs).startswith("No winner")
    for seed in "12":
        cli("run", "--budget", 2, "--seed", seed, "--out", seed)
    assert conditions({seed: open_campaign(seed) for seed in "12"}) == ["The rigs differ: room."]


@pytest.mark.parametrize(
    ("phase", "plan", "method", "within_db"),
    [
        ("absolute", {"step": 15}, "the same positions", 0.1),
        ("absolute", {"step": 23}, "band-limited interpolation", 0.3),
        ("absolute", {"step": 4, "line": "5,9;110,80"}, "band-limited interpolation", 0.3),
        ("none", {"step": 37}, "linear interpolation", 0.5),
    ],
)
def test_the_difference_is_right_on_any_grid(phase, plan, method, within_db):
    rigs = [LabRig(ROOM, phase=phase, snr_db=70, scale=scale) for scale in (1, 2)]
    if phase == "none":  # so coarse a grid cannot follow deep fades: add a line of sight
        for rig in rigs:
            rig.gains[0, 0] = 20
    first = run_scan(rigs[0], 30 if phase == "none" else 15)
    louder = run_scan(rigs[1], **plan)
    for scans, sign in ({"a": first, "b": louder}, 1), ({"b": louder, "a": first}, -1):
        ((_, _, count, how, mean, _),) = Scans(scans, None).rows()
        assert (count > 10, how) == (True, method)
        assert float(mean) == pytest.approx(sign * 6.02, abs=within_db)


def test_scans_are_overlaid_and_have_no_convergence(tmp_path):
    plans = {"step": 30}, {"step": 40}, {"step": 9, "line": "-90,-90;-9,-90"}
    first, *others = (run_scan(LabRig(square(1), phase="none"), **plan) for plan in plans)
    page, folder = first.report(tmp_path / "a.html", "pdf", others)
    assert pictures(page) == ["maps", "overlay", "difference", "map", "map", "map"]
    assert "difference_db" in (folder / "comparison-difference.csv").read_text()


def test_scans_that_do_not_meet_have_no_difference():
    left, right = (run_scan(LabRig(square(1)), 9, line=f"{x},0;{x},50") for x in (-90, 90))
    assert [row[3] for row in Scans({"a": left, "b": right}, None).rows()] == [
        "they do not overlap"
    ]
