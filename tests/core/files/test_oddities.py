"""Ordinary files that could pass for something else."""

import h5py
import numpy as np
import openpyxl
import pytest

from ma_hil import InputError
from tests.sources import DB, ROWS, H, X, Y, assert_field, matrix, read, table, write_folder

WOBBLE = np.random.default_rng(0).normal(size=24)


def lines(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)])


def touchstone(db, deg):
    return f"# GHz S DB R 50\n5 -9 0 {db} {deg} {db} {deg} -9 0\n"


def test_a_power_that_is_not_that_of_the_complex_values_lends_them_no_unit(saved, caplog):
    header = "x_mm,y_mm,power_dbm,I,Q"
    assert read(saved(table(header, "{x},{y},{db},{re},{im}"))).power_unit == "dBm"
    assert not caplog.text
    samples = read(saved(table(header, "{x},{y},10,{re},{im}")))
    assert_field(samples)
    assert samples.power_unit == "dB" and "--columns power=power_dbm" in caplog.text


def test_a_frequency_that_wanders_is_one_but_a_narrow_sweep_is_not(saved, caplog):
    header = "x_mm,y_mm,freq_hz,power_db"
    rows = [(x, y, 5e9 + 1e3 * w, db) for (x, y, db, *_), w in zip(ROWS, WOBBLE, strict=False)]
    assert_field(read(saved(lines(header, rows))), phased=False)
    assert "are taken as one, 5 GHz" in caplog.text
    rows = [(x, y, 5e9 + 1e4 * n, db + n) for x, y, db, *_ in ROWS for n in (-1, 0, 1, 3)]
    assert_field(read(saved(lines(header, rows))), phased=False)


def test_a_second_scan_below_the_first_is_noticed_and_can_be_left_out(saved, caplog):
    header = "x_mm,y_mm,power_db"
    first = table(header, "{x},{y},{db}")
    assert_field(read(saved(2 * first)), phased=False)
    assert not caplog.text
    path = saved(first + lines(header, [(x, y, db - 15) for x, y, db, *_ in ROWS]))
    read(path)
    assert "differ by about 15 dB" in caplog.text and "--where part_index=1" in caplog.text
    assert_field(read(path, where="part_index=1"), phased=False)


def test_a_turntable_whose_angle_was_read_back_is_no_phase(saved):
    angles = abs(np.repeat([0, 90], 12) + 0.02 * WOBBLE)
    rows = [(x, y, a, db - a // 80) for (x, y, db, *_), a in zip(2 * ROWS, angles, strict=True)]
    path = saved(lines("x_mm,y_mm,angle_deg,power_db", rows))
    with pytest.raises(InputError, match="--where 'angle_deg<4"):
        read(path)
    assert_field(read(path, where="angle_deg<45"), phased=False)


@pytest.mark.parametrize("name", ["PL_dB", "IL (dB)", "insertion loss (dB)"])
def test_a_loss_is_no_power(saved, name):
    rows = [(x, y, -db) for x, y, db, *_ in ROWS]
    assert_field(read(saved(lines(f"x_mm,y_mm,{name}", rows))), phased=False)


@pytest.mark.parametrize("cell", ["9.91E+37", "9.9e37", "-9.9e37"])
def test_an_instruments_word_for_no_reading_is_no_value(saved, caplog, cell):
    assert_field(read(saved(table("x_mm,y_mm,re,im", "{x},{y},{re},{im}") + f"40,0,{cell},0")))
    assert "1 row(s) with no value" in caplog.text


def test_a_unit_that_we_do_not_know_is_not_overridden_in_silence(saved, caplog):
    read(saved(table("x_mm,y_mm,S [W/m^2]", "{x},{y},{db}")), columns="power=3", units="dBm")
    assert "in dBm, not W/m^2" in caplog.text


@pytest.mark.parametrize("above", ["axes", "numbers", "totals"])
def test_what_frames_a_matrix_is_not_among_its_values(saved, above):
    wide, options = np.vstack([DB, DB[:1]]), {"units": "mm,dB", "grid_step": "10mm"}
    rows = [[10 * n, *row] for n, row in enumerate(wide)]
    if above == "axes":
        text = lines("0,0,10,20,30", rows)
    elif above == "numbers":
        text = "0,1,2,3\n" + matrix(DB) + matrix(DB[:1])
    else:
        text = lines(",0,10,20,30,Mean", [[*row, -50] for row in [*rows, ["Mean", *DB[0]]]])
        del options["grid_step"]
    ((points, values),) = read(saved(text), **options).users.values()
    assert points.max(axis=0).tolist() == [30, 30]
    assert np.allclose(20 * np.log10(values), wide.T.ravel())


def test_a_merged_cell_counts_for_each_of_its_rows(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["x_mm", "y_mm", "pol", "power_db"])
    for pol, less in ("H", 9), ("V", 0):
        for x, y, db, *_ in ROWS:
            book.active.append([x, y, pol, db - less])
    book.active.merge_cells("C2:C13")
    book.active.merge_cells("C14:C25")
    book.save(tmp_path / "merged.xlsx")
    assert_field(read(tmp_path / "merged.xlsx", where="pol=V"), phased=False)


def test_rows_that_a_filter_drops_for_an_empty_cell_are_counted(saved, caplog):
    text = table("x_mm,y_mm,pol,power_db", "{x},{y},V,{db}") + "40,0,,-50\n"
    assert_field(read(saved(text), where="pol=V"), phased=False)
    assert "1 row(s) with nothing in 'pol'" in caplog.text


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("x{xcm:.0f}_y{ycm:.0f}.s2p", {"grid_step": "10mm"}),
        ("x{xcm:.0f}_y{ycm:.0f}.s2p", {"grid_step": "10mm", "grid_shape": "4x3"}),
        ("p{n}.s2p", {"grid_step": "10mm", "grid_shape": "4x3"}),
    ],
)
def test_names_may_count_steps_or_files(tmp_path, name, options):
    assert_field(read(write_folder(tmp_path / "scan", name, touchstone), **options))


def test_an_underscore_may_be_the_decimal_mark_of_a_name(tmp_path):
    for x, y, db, deg, _ in ROWS:
        name = f"x{x / 4}_y{y / 4}".replace(".0", "").replace(".", "_")
        (tmp_path / f"{name}.s2p").write_text(touchstone(db, deg))
    ((points, _),) = read(tmp_path).users.values()
    assert points.tolist() == [[x / 4, y / 4] for x in X for y in Y]


def test_arrays_may_be_named_by_the_numbers_that_a_refusal_lists(tmp_path):
    xs, ys = np.meshgrid(X, Y)
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file.update(a=H.real, b=H.imag, x_mm=xs, y_mm=ys)
    assert_field(read(tmp_path / "scan.h5", columns="re=1,im=2"))


def test_a_sweep_cannot_be_named_as_a_position(tmp_path):
    cube = np.stack([H.real, H.imag], axis=-1)
    np.savez(tmp_path / "scan.npz", x_mm=X, y_mm=Y, f_hz=[4e9, 5e9], re=cube, im=cube, a=cube)
    with pytest.raises(InputError, match="'a' changes within a sweep"):
        read(tmp_path / "scan.npz", columns="z=6")
