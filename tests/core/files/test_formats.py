import io
import pickle
import shutil
import subprocess
import zipfile
from importlib.metadata import EntryPoint

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from ma_hil import InputError
from ma_hil.files import reading
from ma_hil.files.formats import hdf5
from ma_hil.files.reading import Column, Contents
from tests import sources
from tests.sources import DB, FEKO, HFSS, ROWS, TEXTS, VECTOR, H, X, Y, assert_field, read, table


@pytest.fixture(scope="module")
def arrays(tmp_path_factory):
    found = sources.write_arrays(tmp_path_factory.mktemp("arrays"))
    return {path.name: (path, options) for path, options in found.items()}


@pytest.mark.parametrize("form", TEXTS)
def test_each_form_of_text_gives_the_field(saved, form):
    text, phased, options = TEXTS[form]
    assert_field(read(saved(text), **options), phased)


@pytest.mark.parametrize("form", [form for form, (*_, options) in TEXTS.items() if options])
def test_what_a_file_lacks_is_asked_for_by_its_option(saved, form):
    text, _, options = TEXTS[form]
    if form != "wrong units":
        with pytest.raises(InputError, match="|".join(f"--{o.replace('_', '-')}" for o in options)):
            read(saved(text))


@pytest.mark.parametrize("name", sources.ARRAYS)
def test_each_binary_form_gives_the_field_whatever_it_is_called(arrays, tmp_path, name):
    path, options = arrays[name]
    copy = tmp_path / ("old.mat" if name == "old.mat" else "data")  # version 4 has no mark
    copy.write_bytes(path.read_bytes())
    assert_field(read(copy, **options))


def test_a_refusal_lists_the_columns(saved):
    with pytest.raises(InputError, match="1 'step', 2 'east', 3 'north', 4 'left_level'"):
        read(saved(TEXTS["own names"][0]))


@pytest.mark.parametrize("form", ["cst", "hfss", "feko"])
def test_of_a_vector_field_the_strongest_component_is_taken_and_named(saved, caplog, form):
    path = saved(TEXTS[form][0])
    read(path)
    assert "Ey is taken, as the strongest" in caplog.text
    assert read(path, component="z").users["1"][1] == pytest.approx([2e-5j] * 12)
    total = read(path, component="total").users["1"][1]
    assert total == pytest.approx(np.sqrt(abs(H.T.ravel()) ** 2 + 5e-10))


def test_a_level_keeps_its_unit(saved):
    assert read(saved(TEXTS["field strength"][0])).power_unit == "dBuV/m"


def test_feko_blocks_at_one_frequency_are_not_averaged(saved):
    path = saved(FEKO + sources.feko(5e9, "0 0 1 0 0 0", "near") + sources.feko(5e9, VECTOR, "far"))
    with pytest.raises(InputError, match=r"request = near and far.*--where request=near"):
        read(path)
    assert_field(read(path, where="request=far"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXTS["feko"][0].rsplit("\n", 3)[0], "should have 12 rows, but has 10"),
        (TEXTS["feko"][0].replace("Cartesian", "Spherical"), "Spherical"),
        (TEXTS["feko"][0].replace("Electric near", "Far"), "no near field"),
        (table(f'{HFSS}\nComplex Vector data "E"', VECTOR, ROWS[1:]), "4 x 3 x 1 points"),
        (table(f'{HFSS}\nX, Y, Z, Scalar data "CmplxPhase(E)"', "{xm} {ym} 0 1"), "no column of"),
        (sources.DOA, "directions but no positions"),
        (TEXTS["plain"][0] + table("x_cm,y_cm,power_db,phase_deg", "1,2,3,4"), "second table"),
        ("x_mm,y_mm,power_db\n0,5,0,1\n1,5,0,1\n2,5,0,1\n", "line 2: 4 cells under 3 headers"),
    ],
)
def test_what_cannot_be_a_map_is_refused_with_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text))


def test_a_damaged_first_row_does_not_pass_for_a_header(saved, caplog):
    read(saved("a?,b?\n1,2\n3,4"), grid_step=1, units="dB")
    assert "line 1 is no row of the matrix" in caplog.text
    text, _, options = TEXTS["no header"]
    with pytest.raises(InputError, match="line 1: the x position is missing"):
        read(saved(text.replace("0.0", "n/a", 1)), **options)
    with pytest.raises(InputError, match="axis above this matrix"):
        read(saved(TEXTS["matrix"][0].replace(",0.0,", ",,", 1)), units="dB")


def sweep(db, deg):
    return f"!Instrument 7\nBEGIN CH1\nFreq(Hz),S21(DB),S21(DEG)\n4e9,0,0\n5e9,{db},{deg}\nEND\n"


FOLDERS = {
    "x{x}_y{y}.s2p": (sources.touchstone, {}),
    "Scan_X_{xcm}cm_Y_{ycm}cm_{n}.S2P": (sources.touchstone, {}),
    "x{x:.0f}y{y:.0f}.csv": (sweep, {}),
    "x={xcm},y={ycm}.txt": (
        lambda db, deg: f"4 0 0\n5 {db} {deg}\n",
        {"columns": "frequency_ghz,power_db,phase_deg", "units": "cm"},
    ),
    "p_{x}_{y}.csv": (sweep, {"columns": "x=name1,y=name2", "units": "mm"}),
    "point{n}.csv": (sweep, {"grid_shape": "4x3", "grid_step": 10}),
}


@pytest.mark.parametrize("name", FOLDERS)
def test_a_folder_has_the_positions_in_its_names(tmp_path, name):
    text, options = FOLDERS[name]
    folder = sources.write_folder(tmp_path / "scan", name, text)
    (folder / "README.txt").write_text("Taken on Monday")
    assert_field(read(folder, **options))


def test_negative_positions_and_further_words_in_names(tmp_path):
    for name in "x-5_ym2p5_V", "x5_y0_V", "x-5_ym2p5_H", "x5_y0_H":
        (tmp_path / f"{name}.s2p").write_text(sources.touchstone(-40, 0))
    with pytest.raises(InputError, match="name = h and v"):
        read(tmp_path)
    assert read(tmp_path, where="name=V").users["1"][0].tolist() == [[-5, -2.5], [5, 0]]


def test_a_folder_has_the_positions_in_an_index(tmp_path):
    folder = sources.write_folder(tmp_path / "scan", "m{n}.s2p", sources.touchstone)
    (folder / "log.csv").write_text(table("File;X (m);Y (m)", "C:\\data\\M{n}.s2p;{xm};{ym}"))
    assert_field(read(folder))
    assert_field(read(folder / "log.csv"))
    (folder / "m7.s2p").write_text(sources.touchstone(0, 0).replace("5.1", "5.2"))
    with pytest.raises(InputError, match=r"m7\.s2p has other frequencies"):
        read(folder)
    (folder / "m7.s2p").unlink()
    with pytest.raises(InputError, match=r"(?i)m7\.s2p: no such file"):
        read(folder)


def test_an_axis_that_nothing_names_is_not_averaged_over(tmp_path):
    np.savez(tmp_path / "a.npz", x_mm=X, y_mm=Y, S21=np.stack([2 * H, H]))
    with pytest.raises(InputError, match="axis1 = 1 and 2"):
        read(tmp_path / "a.npz")
    assert_field(read(tmp_path / "a.npz", where="axis1=2"))


def test_a_square_array_says_which_way_it_was_read(tmp_path, caplog):
    np.savez(tmp_path / "a.npz", x_mm=Y, y_mm=Y, power_db=DB[:, :3])
    usual, turned = (read(tmp_path / "a.npz", grid_order=o).users["1"][1] for o in (None, "y"))
    assert caplog.text.count("--grid-order y swaps") == 1
    assert 20 * np.log10(abs(usual)) == pytest.approx(DB[:, :3].T.ravel())
    assert 20 * np.log10(abs(turned)) == pytest.approx(DB[:, :3].ravel())


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(tmp_path):
    trap = Trap(tmp_path / "sprung")
    np.save(tmp_path / "a.npy", np.array([trap]))
    np.savez(tmp_path / "b.npz", x_mm=X, y_mm=Y, S21=H, notes=np.array([trap]))
    (tmp_path / "x0_y0.s2p").write_bytes(pickle.dumps(trap, 0))
    for name in "a.npy", "x0_y0.s2p":
        with pytest.raises(InputError):
            read(tmp_path / name)
    assert_field(read(tmp_path / "b.npz"))
    assert not trap.path.exists()


def test_limits_count_the_unpacked_size(tmp_path):
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 10**5)}
    np.lib.format.write_array_header_1_0(header := io.BytesIO(), claim)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("h.npy", header.getvalue())
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file.create_dataset("h", claim["shape"], "f8", compression="gzip")
    savemat(tmp_path / "c.mat", {"h": np.zeros((77, 99))})
    data = (tmp_path / "c.mat").read_bytes()
    sizes = (np.array(each, "<i4").tobytes() for each in ((77, 99), claim["shape"]))
    (tmp_path / "c.mat").write_bytes(data.replace(*sizes))
    with zipfile.ZipFile(tmp_path / "d.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.filelist[0].file_size = 1 << 30
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="unpacked, it is larger than the limit"):
            read(path)


def test_a_file_that_hangs_the_hdf5_library_is_refused(arrays, tmp_path, monkeypatch):
    data = bytearray(arrays["four.nc"][0].read_bytes())
    heap = data.index(b"GCOL") + 16
    data[heap : heap + 16] = bytes(16)  # an object of no size, which the library never gets past
    (tmp_path / "a.nc").write_bytes(data)
    monkeypatch.setattr(hdf5, "_PROBE_S", 2)
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path / "a.nc")


def test_data_in_another_file_is_not_followed(tmp_path):
    (tmp_path / "secret").write_bytes(bytes(96))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("h", (3, 4), "f8", external=[(tmp_path / "secret", 0, 96)])
    with pytest.raises(InputError, match="another file"):
        read(tmp_path / "a.h5", grid_step=1, units="dB")


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
def test_files_that_octave_writes(tmp_path):
    values = ";".join(",".join(f"{h.real!r}{h.imag:+}i" for h in row) for row in H.tolist())
    script = (
        f"x_mm=0:10:30; y_mm=int16(0:10:20); S21=[{values}]; s.x_mm=x_mm; s.y_mm=y_mm; s.h=S21;"
    )
    script += "s.notes={'a',1}; s.on=true; s.none=[];"
    script += "".join(
        f"save -{k} {k}.mat x_mm y_mm S21; save -{k} s{k}.mat s;" for k in ("v6", "v7", "hdf5")
    )
    subprocess.run(["octave", "-qfW", "--eval", script], cwd=tmp_path, capture_output=True)
    found = list(tmp_path.glob("*.mat"))
    assert len(found) >= 4
    for path in found:
        assert_field(read(path))


@pytest.mark.skipif(not shutil.which("ncgen"), reason="ncgen is not installed")
@pytest.mark.parametrize("kind", ["classic", "nc4"])
def test_files_that_ncgen_writes(tmp_path, kind):
    (tmp_path / "a.cdl").write_text(
        """netcdf a { dimensions: y = 3, x = 5; variables: float x(x); x:units = "cm"; int y(y);
        y:units = "millimetres"; short level(y, x); level:units = "dBm"; level:scale_factor = 0.5;
        level:_FillValue = 99s; :frequency_hz = 5e9; data: x = 0, 1, 2, 3, 4;
        y = 0, 10, 20; level = """
        + ", ".join(", ".join([*map(str, row), "99"]) for row in (2 * DB).astype(int))
        + "; }"
    )
    subprocess.run(["ncgen", "-k", kind, "-o", "a.nc", "a.cdl"], cwd=tmp_path, check=True)
    assert_field(samples := read(tmp_path / "a.nc", None), phased=False)
    assert (samples.frequency_hz, samples.power_unit) == (5e9, "dBm")


class LabFormat:
    @staticmethod
    def recognises(source):
        return source.start.startswith(b"LAB1")

    @staticmethod
    def read(source):
        rows = np.frombuffer(source.path.read_bytes()[4:]).reshape(-1, 3)
        return Contents(
            [Column(n, c) for n, c in zip(("x_mm", "y_mm", "p_db"), rows.T, strict=True)]
        )


def test_a_lab_adds_a_format(tmp_path, monkeypatch, request):
    point = EntryPoint("lab", f"{__name__}:LabFormat", "ma_hil.formats")
    monkeypatch.setattr(reading, "entry_points", lambda group: [point] * (group == point.group))
    reading._formats.cache_clear()
    request.addfinalizer(reading._formats.cache_clear)
    (tmp_path / "a").write_bytes(data := b"LAB1" + np.array([row[:3] for row in ROWS]).tobytes())
    assert_field(read(tmp_path / "a"), phased=False)
    (tmp_path / "a").write_bytes(data[:-1])
    with pytest.raises(InputError, match="damaged, or not of the format 'lab'"):
        read(tmp_path / "a")
