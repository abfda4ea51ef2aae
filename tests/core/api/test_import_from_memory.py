import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ma_hil import InputError, import_campaign
from tests.sources import DB, DEG, ROWS, H, X, Y, assert_field, read, table

FRAME = pd.DataFrame([row[:4] for row in ROWS], columns=["x_mm", "y_mm", "power_db", "phase_deg"])
XS, YS = np.meshgrid(X, Y)
AXES = {"y": ("y", Y / 10, {"units": "cm"}), "x": ("x", X, {"units": "mm"})}
# A name, and the data, whether it has phase, and the options. Each is H at 5 GHz.
FORMS = {
    "lists": (FRAME.to_dict("list"), True, {}),
    "axes": ({"x_mm": X, "y_mm": Y, "S21": H}, True, {}),
    "meshes": ({"x_m": XS / 1e3, "y_m": YS / 1e3, "power_db": DB, "phase_deg": DEG}, True, {}),
    "bare array": (H, True, {"grid_step": 10}),
    "frame": (FRAME, True, {}),
    "frame of text": (FRAME.astype(str), True, {}),
    "frame with an index": (FRAME.set_index(["x_mm", "y_mm"]), True, {}),
    "frame with a time": (FRAME.assign(time=pd.Timestamp("2024-01-01", tz="UTC")), True, {}),
    "frame with no header": (pd.DataFrame(FRAME.values), True, {"columns": ",".join(FRAME)}),
    "pivot": (FRAME.pivot(index="x_mm", columns="y_mm", values="power_db"), False, {"units": "dB"}),
    "series": (FRAME.set_index(["x_mm", "y_mm"])["power_db"], False, {}),
    "dataset": (FRAME.set_index(["x_mm", "y_mm"]).to_xarray(), True, {}),
    "data array": (xr.DataArray(DB, AXES, attrs={"units": "dB"}), False, {}),
    "stacked": (xr.DataArray(H, AXES).stack(point=["x", "y"]), True, {}),
    "named axes": (xr.DataArray([H.T, H.T], dims=["repeat", "x", "y"]), True, {"grid_step": 10}),
}


@pytest.fixture
def imported(tmp_path):
    def make(data, **options):
        return import_campaign(data, tmp_path / "map.sqlite", frequency_hz="5GHz", **options)

    return make


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_field(imported, form):
    data, phased, options = FORMS[form]
    campaign = imported(data, **options)
    assert_field(read(campaign.path), phased)
    assert f"<{type(data).__name__}>" in str(campaign)


def test_missing_values_are_left_out_and_the_data_is_not_changed(imported, caplog):
    level_db = np.ma.masked_less(DB, -57)
    campaign = imported({"x_mm": X, "y_mm": Y, "power_db": level_db})
    assert len(campaign.power) == 10 and "2 row(s) with no value" in caplog.text
    assert (level_db.data == DB).all()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FRAME.rename(columns={"power_db": "S21"}), 'units = "dB"'),
        (FRAME.rename(columns={"x_mm": "pan_rad", "y_mm": "tilt_rad"}), "hold angles"),
        (pd.concat([FRAME.assign(pol="V"), FRAME.assign(pol="H")]), 'where = "pol=V"'),
        (pd.concat([FRAME, FRAME], keys=["V", "H"]), "index holds data"),
        (FRAME.astype(object).replace({-41.5: "high"}), "row 7: power_db is 'high'"),
        (FRAME[:0], "has no rows"),
        ({"x_mm": X, "y_mm": Y, "power_db": DB[0]}, r"'y_mm' has the shape \(3,\)"),
        ({"x_mm": X, "y_mm": [], "power_db": DB[0]}, "'y_mm' is empty"),
        ({"x_mm": [0, 10], "power_db": [[-50, -51], [-52]]}, "not a regular array"),
        ({"x_mm": 0, "power_db": np.broadcast_to(0.0, 10**9)}, "more than the limit"),
        ([1, 2, 3], "not from 'list'"),
    ],
)
def test_bad_data_is_refused_with_the_cause(imported, tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        imported(data)
    assert not list(tmp_path.iterdir())


def assert_names_the_way_out(imported, path):
    with pytest.raises(InputError, match="pass it to import_campaign as a dict of arrays"):
        imported(path)


def test_a_matrix_for_each_quantity(imported, tmp_path):
    folder = tmp_path / "scan"
    folder.mkdir()
    matrices = {"x_m": XS / 1e3, "y_m": YS / 1e3, "power_dbm": DB}
    for name, values in matrices.items():
        np.savetxt(folder / f"{name}.txt", values)
    assert_names_the_way_out(imported, folder)
    campaign = imported({path.stem: np.loadtxt(path) for path in folder.iterdir()})
    assert_field(read(campaign.path), phased=False)


def test_rows_of_different_lengths(imported, tmp_path):
    path = tmp_path / "ragged.txt"
    lines = [f"{x} {y}" + f" {db}" * (2 + n % 3) for n, (x, y, db, *_) in enumerate(ROWS)]
    path.write_text("\n".join(["x_mm y_mm power_dbm", *lines]))
    assert_names_the_way_out(imported, path)
    rows = [(x, y, levels) for x, y, *levels in map(str.split, lines)]
    frame = pd.DataFrame(rows, columns=["x_mm", "y_mm", "power_dbm"]).explode("power_dbm")
    campaign = imported(frame)
    assert len(campaign.power) == 36
    assert_field(read(campaign.path), phased=False)


def test_a_header_shorter_than_its_rows(imported, tmp_path):
    path = tmp_path / "short.log"
    path.write_text(table("x_m y_m level_dbm", "{xm} {ym} {db} 0 1"))
    assert_names_the_way_out(imported, path)
    with pytest.raises(InputError, match="index_col=False"):
        imported(pd.read_csv(path, sep=" "))
    campaign = imported(pd.read_csv(path, sep=" ", index_col=False, usecols=range(3)))
    assert_field(read(campaign.path), phased=False)


def test_folders_within_a_folder(imported, tmp_path):
    for angle, level_db in (0, -55), (30, -41.5):
        folder = tmp_path / "scan" / f"turn_{angle}"
        folder.mkdir(parents=True)
        for number in 1, 2:
            text = f"Freq(Hz),S21(DB),S21(DEG)\n4e9,-70,0\n5e9,{level_db + 1 - number},30\n"
            (folder / f"{number}.csv").write_text(text)
    assert_names_the_way_out(imported, tmp_path / "scan")
    frames = [
        pd.read_csv(path).assign(x_mm=0, user=f"{path.parent.name}/{path.stem}")
        for path in sorted(tmp_path.glob("scan/*/*.csv"))
    ]
    strongest = imported(pd.concat(frames)).metadata["imported"]["strongest"]
    assert strongest["user"] == "turn_30/1"
    assert (strongest["power_db"], strongest["phase_deg"]) == pytest.approx((-41.5, 30))
