"""Numbers that were typed in another unit than their key names."""

from pathlib import Path

import pytest
import tomli_w

from ma_hil import Geometry, InputError, load_rig, optimize, resume, run_scan, track
from ma_hil.rig.loading import read_template, template_names
from ma_hil_drivers.own import own_instrument, own_positioner
from tests.drivers.stages.bench import TWO_REGIONS, StageBench, rig_file, two_stages
from tests.rigs import LabRig, after

USUAL = {
    "frequency_hz": "2.4 GHz",
    "antennas": 2,
    "region_mm": [0, 200, 0, 200],
    "min_spacing_mm": 30,
}


def write(motion=None, **geometry):
    document = {"geometry": USUAL | geometry, "motion": motion or {}}
    Path("rig.toml").write_text(tomli_w.dumps(document))
    return "rig.toml"


def warnings_of_check(cli, rig):
    findings = cli("check", rig, "--json").json["findings"]
    return [finding["text"] for finding in findings if finding["level"] == "warning"]


@pytest.mark.parametrize(
    ("keys", "meaning"),
    [
        ({"min_spacing_mm": 0.5}, 'wavelengths ("0.5 wl" is 62.46 mm)'),
        ({"min_spacing_mm": 0.04}, 'metres ("0.04 m" is 40 mm)'),
        ({"min_spacing_mm": 4}, 'centimetres ("4 cm" is 40 mm)'),
        ({"min_spacing_mm": 0.5, "frequency_hz": "60 GHz"}, 'wavelengths ("0.5 wl" is 2.498 mm)'),
        ({"region_mm": [0, 0.2, 0, 0.2], "antennas": 1}, 'mean metres ("0.2 m" is 200 mm)?'),
        ({"region_mm": [-2, 2, -2, 2], "antennas": 1}, 'wavelengths ("4 wl" is 499.7 mm)'),
        ({"region_mm": [0, 20, 0, 0], "antennas": 1}, 'centimetres ("20 cm" is 200 mm)'),
        ({"region_mm": [0, 2e5, 0, 2e5]}, "micrometres"),
        ({"keep_out_mm": [[0.05, 0.1, 0.05, 0.1]]}, 'metres ("0.05 m" is 50 mm)'),
        ({"frequency_hz": "2.4 MHz"}, 'mean "2.4 GHz"?'),
        ({"frequency_hz": "28 MHz"}, 'mean "28 GHz"?'),
        ({"frequency_hz": "868 GHz"}, 'mean "868 MHz"?'),
        ({"motion": {"speed_mm_s": 0.05}}, "metres per second (50 mm/s)"),
        ({"motion": {"speed_mm_s": 3000}}, "mm per minute (50 mm/s)"),
        ({"motion": {"settle_s": 200}}, "milliseconds (0.2 s)"),
    ],
)
def test_check_names_the_probable_meaning(cli, keys, meaning):
    (warning,) = warnings_of_check(cli, write(**keys))
    assert meaning in warning


@pytest.mark.parametrize(
    ("frequency", "side_mm", "spacing_mm"),
    [
        ("13.56 MHz", 200, 20),
        ("14 MHz", 10_000, 1000),
        ("50 MHz", 1000, 100),
        ("144 MHz", 180, 30),
        ("433 MHz", 100, 20),
        ("2.4 GHz", "0.5wl", "0.1wl"),
        ("5 GHz", 200, 0),
        ("28 GHz", 1000, "0.25wl"),
        ("60 GHz", 5, 1.25),
        ("140 GHz", 10, "0.25wl"),
        ("300 GHz", 4, 0.5),
        ("650 GHz", 50, "0.5wl"),
    ],
)
def test_rigs_from_hf_to_terahertz_get_no_warning(cli, frequency, side_mm, spacing_mm):
    rig = write(frequency_hz=frequency, region_mm=[0, side_mm] * 2, min_spacing_mm=spacing_mm)
    assert warnings_of_check(cli, rig) == []


@pytest.mark.parametrize("name", template_names())
def test_no_template_is_in_doubt(tmp_path, name):
    (tmp_path / "rig.toml").write_text(read_template(name))
    rig = load_rig(tmp_path / "rig.toml")
    rig.require_confirmed()
    assert rig.unit_doubts() == []


def test_antennas_that_do_not_fit_are_explained_by_the_unit(cli):
    outcome = cli("check", write(region_mm=[0, 0.2, 0, 0.2]))
    assert outcome.code == 2
    assert "metres" in outcome.err


@pytest.mark.parametrize("command", [("run", "--budget", 3), ("scan", "--step", 100)])
def test_a_job_warns_once_and_its_campaign_keeps_the_warning(cli, caplog, command):
    summary = cli(*command, write(frequency_hz="2.4 MHz"), "--json").json
    assert caplog.text.count("2.4 GHz") == 1
    assert "2.4 GHz" in summary["warnings"][0]


@pytest.mark.parametrize(("typed", "meant"), [(2.4, "2.4 GHz"), (868, "868 MHz")])
def test_a_geometry_from_python_is_judged_before_the_first_move(caplog, typed, meant):
    rig = LabRig(Geometry(typed, 15, [(0, 200, 0, 200)]))
    logged = []
    rig.move = lambda pose: logged.append(caplog.text)
    optimize(rig, "random", budget=2)
    assert f'Did you mean "{meant}"?' in logged[0]


def too_close(**more):
    geometry = TWO_REGIONS | {"min_spacing_mm": 0.5} | more
    return StageBench(*two_stages(), geometry=geometry)


@pytest.mark.parametrize(
    "command", ["home", "move --to 50,50;150,50", "run", "scan --step 20", "compare", "track"]
)
@pytest.mark.parametrize("more", [{}, {"confirm_spacing_mm": 30}], ids=["none", "outdated"])
def test_no_command_moves_real_antennas_with_an_unconfirmed_spacing(cli, tmp_path, command, more):
    with too_close(**more) as bench:
        outcome = cli(*command.split(), rig_file(tmp_path, bench))
        assert bench.sent() == b""
    assert outcome.code == 2
    assert "wavelengths" in outcome.err
    assert "confirm_spacing_mm = 0.5" in outcome.err


def test_no_program_opens_such_a_rig(tmp_path):
    with too_close() as bench:
        path = rig_file(tmp_path, bench)
        halves = own_instrument(path, lambda: [1, 1], "mW"), own_positioner(path, print, list)
        for rig in load_rig(path), *halves:
            with pytest.raises(InputError, match="confirm_spacing_mm"):
                rig.open()
        with pytest.raises(InputError, match="confirm_spacing_mm"):
            load_rig(path).open_stages()
        assert bench.sent() == b""


def test_a_confirmed_spacing_moves_and_a_dry_run_needs_no_confirmation(cli, tmp_path, caplog):
    with too_close(confirm_spacing_mm=0.5) as bench:
        assert cli("move", rig_file(tmp_path, bench), "--to", "50,50;150,50").code == 0
        assert bench.moved()
    assert "min_spacing_mm" not in caplog.text
    with too_close() as bench:
        assert cli("run", rig_file(tmp_path, bench), "--dry-run", "--budget", 3).code == 0
    assert "min_spacing_mm" in caplog.text


@pytest.mark.parametrize("spacing_mm", [0, 0.5])
def test_a_platform_that_says_it_is_hardware_needs_the_confirmation(tmp_path, spacing_mm):
    numbers = 5e9, spacing_mm, [(0, 100, 0, 100)] * 2
    rig = LabRig(Geometry(*numbers, confirm_spacing_mm=spacing_mm))
    rig.data_source = "hardware"
    path = tmp_path / "cut.sqlite"
    with pytest.raises(KeyboardInterrupt):
        optimize(rig, "random", budget=6, out=path, callback=after(3))
    confirmed = rig.geometry
    rig.geometry = Geometry(*numbers)
    moves = len(rig.path)
    for job in optimize, track, lambda r: run_scan(r, step=50), lambda r: resume(path, r):
        with pytest.raises(InputError, match="confirm_spacing_mm"):
            job(rig)
    assert len(rig.path) == moves
    rig.geometry = confirmed
    assert resume(path, rig).status == "complete"
