"""Files that could give a wrong map with no warning, and the advice that their refusals give."""

import re
import shlex

import numpy as np
import pytest
from scipy.io import savemat

from ma_hil import InputError, import_campaign
from tests.sources import DB, ROWS, H, X, Y, assert_field, matrix, read, table, write_folder

BAND = "4.9GHz,5.1GHz"


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        read(path, **options)
    return str(caught.value)


def advised(message, option):
    """The value that a message first shows for an option."""
    return shlex.split(re.search(rf"--{option} ('[^']*'|[^\s:;]+)", message)[1])[0]


def levels_db(samples):
    ((_, values),) = samples.users.values()
    return 20 * np.log10(abs(values))


def grid_table(level_db):
    rows = (f"{10 * x},{10 * y},{level}\n" for (y, x), level in np.ndenumerate(level_db))
    return "x_mm,y_mm,rssi_dbm\n" + "".join(rows)


@pytest.mark.parametrize("name", ["S21", "gain", "value", "Ey", "S21 (dBx)", "S21 [rel]"])
def test_decibels_with_no_known_unit_are_not_read_as_amplitudes(saved, name):
    path = saved(table(f"x_mm,y_mm,{name},Phase (deg)", "{x},{y},{db},{deg}"))
    assert "--units" in refusal(path)
    assert_field(read(path, units="dB"))


@pytest.mark.parametrize(("unit", "offset_db"), [("dBc", 0), ("dBmW", 0), ("dB(pW)", -90)])
def test_further_decibel_units_are_known(saved, unit, offset_db):
    path = saved(table(f"x_mm,y_mm,S21 ({unit}),Phase (deg)", "{x},{y},{db},{deg}"))
    assert levels_db(read(path)) == pytest.approx(DB.T.ravel() + offset_db)


def test_positive_values_with_no_unit_are_questioned_if_they_could_be_decibels(saved, caplog):
    def write(name, values):
        rows = [(x, y, value, *rest) for (x, y, _, *rest), value in zip(ROWS, values, strict=True)]
        return saved(table(f"x_mm,y_mm,{name},phase_deg", "{x},{y},{db},{deg}", rows))

    assert_field(read(write("S21", abs(H).ravel())))
    assert not caplog.text
    for name in "Amplitude (dBrel)", "Log Mag":
        assert "Give its unit" in refusal(write(name, -DB.ravel()))
    path = write("S21", -DB.ravel())
    read(path)
    assert_field(read(path, columns=advised(caplog.text, "columns")))


@pytest.mark.parametrize(
    ("header", "unit_dbm"),
    [
        ("power_aW", -150),
        ("P (fW)", -120),
        ("power_pw", -90),
        ("Power [nW]", -60),
        ("power_uW", -30),
        ("Power U W", -30),
        ("Power (\N{MICRO SIGN}W)", -30),
        ("power (microwatts)", -30),
        ("POWER_MW", 0),
        ("PowerkW", 60),
        ("Power (MW)", 90),
        ("power_GW", 120),
    ],
)
def test_a_power_may_have_any_si_prefix(saved, header, unit_dbm):
    samples = read(saved(f"x_mm,y_mm,{header}\n0,0,1\n10,0,100\n"))
    assert samples.power_unit == "dBm"
    assert levels_db(samples) == pytest.approx([unit_dbm, unit_dbm + 20])


def test_a_micro_sign_that_was_lost_does_not_leave_watts(saved):
    assert "a unit that we do not know" in refusal(saved("x_mm,y_mm,Power (?W)\n0,0,1\n10,0,2\n"))


def test_other_quantities_have_prefixes_too(saved):
    samples = read(saved("x_km,y_dm,f_THz,E (uV/m)\n0,0,0.3,1\n1,1,0.3,10\n"), None)
    assert samples.users["1"][0].tolist() == [[0, 0], [1e6, 100]]
    assert samples.frequency_hz == 3e11
    assert levels_db(samples) == pytest.approx([0, 20])


@pytest.mark.parametrize("name", ["power_cw", "power_av", "level_HV", "Level_TV"])
def test_an_abbreviation_is_no_prefixed_unit(saved, name):
    assert_field(read(saved(table(f"x_mm,y_mm,{name}", "{x},{y},{db}")), units="dBm"), False)


@pytest.mark.parametrize(
    ("text", "example"),
    [
        (table("x,y,rssi", "{x},{y},{db}"), "dBm,mm"),
        (table("x,y,power_db", "{xm},{ym},{db}"), "LENGTH_UNIT"),
        ("x_mm,y_mm,power\n0,0,1e-6\n10,0,2e-6\n", "LEVEL_UNIT"),
        ("x_mm,y_mm,power_db,phase\n0,0,-50,-3.1\n10,0,-51,2\n", "ANGLE_UNIT"),
        ("x_mm,y_mm,freq,power_db\n0,0,5000,-50\n10,0,5000,-51\n", "MHz"),
    ],
)
def test_an_example_names_a_unit_only_if_the_numbers_suit_it(saved, text, example):
    assert advised(refusal(saved(text)), "units") == example


def test_one_negative_reading_does_not_make_watts_decibels(saved):
    path = saved("x_mm,y_mm,power_mW\n0,0,-0.001\n10,0,1\n20,0,10\n")
    message = refusal(path)
    assert "--units" not in message
    assert levels_db(read(path, where=advised(message, "where"))) == pytest.approx([0, 10])


def test_metres_that_are_given_as_millimetres_are_questioned(saved, caplog):
    path = saved(table("x,y,power_db", "{xm},{ym},{db}"))
    read(path, units="m")
    assert not caplog.text
    read(path, units="mm")
    assert "span only 0.03 mm" in caplog.text


@pytest.mark.parametrize("names", ["pan_rad,tilt_rad", "Azimuth,Elevation", "a (deg),b (deg)"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"grid_step": 10},
        {"columns": "x=1,y=2"},
        {"columns": "x=1,y=2", "units": "mm"},
        {"columns": "x=1,y=2", "grid_step": 10},
    ],
)
def test_angles_are_neither_read_nor_advised_as_lengths(saved, names, options):
    message = refusal(saved(table(f"{names},power_db", "{x},{y},{db}")), **options)
    assert "angles, but the positions of a map are lengths" in message
    assert not re.search("--units|--grid|x=", message)


def test_only_the_name_of_an_angle_can_be_overruled_and_not_its_unit(saved, caplog):
    options = {"columns": "x=1,y=2", "units": "x=mm,y=mm"}
    for name in "pan_rad", "phase_deg":
        assert "angles" in refusal(saved(table(f"{name},b,power_db", "{x},{y},{db}")), **options)
    assert_field(read(saved(table("a,elevation,power_db", "{x},{y},{db}")), **options), False)
    assert "named like an angle" in caplog.text


def test_angles_are_recognised_in_matrices_arrays_and_file_names(saved, tmp_path):
    np.savez(tmp_path / "pattern.npz", az=X, el=Y, gain_db=DB)
    paths = [
        tmp_path / "pattern.npz",
        saved(matrix(DB, top="el\\az", side=True)),
        saved("beam,az=0,az=30,az=60\nwide,-50,-52,-58\n", "across.csv"),
        saved("angle,level_dbm\n0,-50\n30,-52\n60,-58\n", "turntable.csv"),
        write_folder(tmp_path / "scan", "az{x}_{y}deg.csv", lambda db, _: f"t,p_db\n1,{db}\n"),
    ]
    for path in paths:
        for step in None, 10:
            message = refusal(path, grid_step=step, units="dB")
            assert "angles, but" in message
            assert not re.search("--grid|x=", message)


@pytest.mark.parametrize("points", [2, 16])
def test_a_third_axis_is_never_guessed(tmp_path, points):
    cube = H[..., None] * np.linspace(1, 0.5, points)
    last = tmp_path / "last.mat"
    first = tmp_path / "first.mat"
    savemat(last, {"H": cube})
    savemat(first, {"H": np.moveaxis(cube, -1, 0)})
    message = refusal(last, grid_step=10)
    assert "--band" in message and f"axis3 ({points} long)" in message
    assert_field(read(last, grid_step=10, band="5GHz,6GHz"))
    assert_field(read(last, grid_step=10, where="axis3=1"))
    assert "--band" in refusal(first, grid_step=10, columns="frequency=axis1", units="GHz")
    assert_field(read(first, grid_step=10, band="5GHz,6GHz", columns="frequency=axis1"))


def test_the_picked_array_is_read_alone_and_an_axis_may_hold_beams(tmp_path, caplog):
    channel = np.full((5, 3, 7), 1e-3 + 0j)
    channel[3, 1] = 1e-2
    path = tmp_path / "beams.mat"
    savemat(path, {"chan": channel, "rssi": np.full((5, 3), 25.0)})
    options = {"grid_step": 10, "band": BAND}
    assert "which array holds the values?" in refusal(path, **options)
    read(path, table="chan", **options)
    assert "--columns user=axis2" in caplog.text
    users = read(path, table="chan", columns="user=axis2", **options).users
    assert list(users) == ["1", "2", "3"]
    assert users["2"][0].tolist() == [[x, 0] for x in range(0, 50, 10)]
    assert users["2"][1] == pytest.approx(channel[:, 1, 0])


@pytest.mark.parametrize(
    ("snake", "given", "remedy"),
    [
        (False, {"grid_shape": "11x7"}, "--grid-shape 7x11 it"),
        (True, {"grid_shape": "7x11"}, "--grid-order x-snake it"),
        (False, {"grid_shape": "7x11", "grid_order": "x-snake"}, "--grid-order x it"),
    ],
)
def test_a_scrambled_list_gets_a_note(saved, caplog, snake, given, remedy):
    y, x = np.indices((11, 7))
    level_db = -40 - 0.5 * (x - 1) ** 2 - 0.1 * (y - 6) ** 2
    if snake:
        level_db[1::2] = level_db[1::2, ::-1]
    path = saved("\n".join(map(str, level_db.ravel())))
    options = {"grid_step": 10, "units": "dBm"}
    read(path, grid_shape="7x11", grid_order="x-snake" if snake else "x", **options)
    assert not caplog.text
    read(path, **given, **options)
    assert remedy in caplog.text and "strongest at (10, 60) mm" in caplog.text


@pytest.mark.parametrize("glitch", [96, 0, -999])
def test_a_glitch_gets_a_note_whose_advice_removes_it(saved, caplog, glitch):
    level_db = -60.0 + np.add.outer(np.arange(5), np.arange(5))
    read(saved(grid_table(level_db)))
    assert not caplog.text
    level_db[1, 2] = level_db[3, 0] = glitch
    path = saved(grid_table(level_db))
    assert len(levels_db(read(path))) == 25
    assert "may be glitches (line 9, line 17)" in caplog.text
    kept = levels_db(read(path, where=advised(caplog.text, "where")))
    assert (len(kept), kept.min(), kept.max()) == pytest.approx((23, -60, -52))


@pytest.mark.parametrize("name", ["x{x}_y{y}.rec", "x{x}_y{y}"])
def test_the_files_of_a_folder_may_have_any_ending(tmp_path, name):
    folder = write_folder(tmp_path / "scan", name, lambda db, _: f"time_s,power_dbm\n1,{db}\n")
    (folder / "README.txt").write_text("Taken on Monday")
    for number in range(20):
        (folder / f"photo{number}.png").write_bytes(b"\x89PNG" + bytes(20))
    assert_field(read(folder), phased=False)


def write_arrays(folder, factors):
    folder.mkdir()
    for (y, x), value in np.ndenumerate(H):
        np.save(folder / f"h_X{x}Y{y}.npy", value * np.outer(factors, [0.5, 1, 0.7]))
    return folder


def test_a_folder_may_hold_an_array_for_each_position(tmp_path):
    folder = write_arrays(tmp_path / "scan", [0.99, 1.01])
    campaign = import_campaign(folder, tmp_path / "a.sqlite", grid_step=10, band=BAND)
    found = campaign.metadata["imported"]
    assert (found["positions"], found["repeats"], found["frequencies"]) == (12, 12, 3)
    assert_field(read(folder, grid_step=10, band=BAND))


def test_an_axis_whose_values_differ_is_not_taken_for_repeats(tmp_path):
    folder = write_arrays(tmp_path / "scan", [1] * 7 + [1j])
    message = refusal(folder, grid_step=10, band=BAND)
    assert_field(read(folder, grid_step=10, band=BAND, where=advised(message, "where")))


def test_the_details_of_our_own_export_are_read_only_if_they_are_named(saved, caplog):
    header = "measurement,antenna,x_mm,y_mm,power_db,phase_reference"
    header += ",details_z_mm,details_port,details_level_db"
    path = saved(table(header, "{n},1,{x},{y},{db},none,{n},{n},-3", 2 * ROWS))
    assert_field(read(path), phased=False)
    assert not caplog.text
    assert levels_db(read(path, columns="power=details_level_db")) == pytest.approx([-3] * 12)
