"""One small field, written in each form that `import` reads, with the options that form needs."""

import numpy as np

X, Y = np.arange(4) * 10.0, np.arange(3) * 10.0
DB = np.array([[-58, -52.5, -49, -55], [-54, -46, -41.5, -50.5], [-61, -53.5, -47, -56.5]])
DEG = np.array([[-120, -60, 10, 75], [-100, -35, 30, 95], [-80, -15, 50, 116.0]])
H = 10 ** (DB / 20) * np.exp(1j * np.radians(DEG))
# x, y, decibels, degrees and the complex value, with x changing first.
ROWS = [
    (x, y, DB[j, i].item(), DEG[j, i].item(), H[j, i].item())
    for j, y in enumerate(Y.tolist())
    for i, x in enumerate(X.tolist())
]


def table(header, pattern, rows=ROWS, **more):
    lines = [
        pattern.format(
            n=n, x=x, y=y, db=db, deg=deg, re=h.real, im=h.imag, xm=x / 1e3, ym=y / 1e3, **more
        )
        for n, (x, y, db, deg, h) in enumerate(rows, 1)
    ]
    return "\n".join([header, *lines] if header else lines) + "\n"


def matrix(values, separator=",", top=None, side=None):
    lines = [[top, *X]] if top is not None else []
    lines += [[y] * bool(side) + list(row) for y, row in zip(Y, values, strict=False)]
    return "".join(separator.join(map(str, line)).strip(" ") + "\n" for line in lines)


VECTOR = "1e-5 0 {re} {im} 0 2e-5"
HFSS = "Grid Output Min: [0mm 0mm 40mm] Max: [30mm 20mm 40mm] Grid Size: [10mm 10mm 0mm]"
Y_FIRST = sorted(ROWS)
SNAKE = ROWS[:4] + ROWS[7:3:-1] + ROWS[8:]


def feko(hertz, pattern, request="NearField1"):
    keys = f"#Request Name: {request}\n#Frequency: {hertz:E}\n#Coordinate System: Cartesian\n"
    keys += "#No. of X Samples: 4\n#No. of Y Samples: 3\n#No. of Z Samples: 1\n"
    names = ["X", "Y", "Z", "Re(Ex)", "Im(Ex)", "Re(Ey)", "Im(Ey)", "Re(Ez)", "Im(Ez)"]
    keys += "#No. of Header Lines: 1\n#" + "".join(f'   "{name}"' for name in names)
    return "\n" + table(keys, "  {xm} {ym} 0.04 " + pattern)


FEKO = "##File Type: Electric near field\n##File Format: 4\n** a comment\n"
PREAMBLE = "".join(f"Setting {n}: {n}.5\n" for n in range(300))
SWEEP = "{x},{y},{re},{im},1e-4,0"
# A name, and the text, whether it has phase, and the options. Each is H at 5 GHz.
TEXTS = {
    "plain": (table("x_mm,y_mm,power_db,phase_deg", "{x},{y},{db},{deg}"), True, {}),
    "run together": (
        table("PosXmm,PosYmm,FreqHz,S21DB,S21DEG", "{x},{y},5e9,{db},{deg}")
        + table("", "{x},{y},5.2e9,0,0"),
        True,
        {},
    ),
    "short names": (table("x_mm,y_mm,Amp (dB),Pha (deg)", "{x},{y},{db},{deg}"), True, {}),
    "analyser": (
        table("X (mm),Y (mm),S11 (dB),S12 (dB),S12 (deg)", "{x},{y},-9,{db},{deg}"),
        True,
        {},
    ),
    "report": (
        table('"X [mm]","Y [mm]","dB(S(2,1)) []","ang_deg(S(2,1)) [deg]"', "{x},{y},{db},{deg}"),
        True,
        {},
    ),
    "field strength": (table("x_mm;y_mm;E [dB(\xb5V/m)]", "{x};{y};{db}"), False, {}),
    "path loss": (
        table("x_m,y_m,path loss (dB)", "{xm},{ym},{db}").replace(",-", ","),
        False,
        {},
    ),
    "xz": (table("x_mm,y_mm,z_mm,power_db", "{x},7,{y},{db}"), False, {}),
    "yz": (table("y_mm,z_mm,power_db", "{x},{y},{db}"), False, {}),
    "log": (
        table("step  time  x_mm  y_mm  heading  battery  rssi_dbm", "{n} {n}.5 {x} {y} 0 12 {db}"),
        False,
        {},
    ),
    "names with blanks": (
        table("Robot X (mm)   Robot Y (mm)   Peak Level (dBm)", "{x}  {y}  {db}"),
        False,
        {},
    ),
    "rule and end": (
        table("x [mm]  y [mm]  Power [dBm]\n" + "-" * 30, "{x}  {y}  {db}") + "END\n",
        False,
        {},
    ),
    "row numbers": (table("x_mm y_mm rssi_dbm", "{n} {x} {y} {db}"), False, {}),
    "date and time": (
        table("x_mm y_mm time rssi_dbm", "{x} {y} 2024-01-01 12:00:{n} {db}"),
        False,
        {},
    ),
    "labelled": (table("", "[12:00:{n}] X: {x} mm  Y: {y} mm  RSSI: {db} dBm"), False, {}),
    "assigned": (table("", "x_mm={x}, y_mm={y}, S21_db={db}, phase_deg={deg}"), True, {}),
    "settings in a column": (table("x_mm,y_mm,p_db,set", "{x},{y},{db},gain=3 att=0"), False, {}),
    "idle columns": (
        table("grid_x,grid_y,x_mm,y_mm,lo_freq_mhz,z,p_db", "{n},0,{x},{y},70,n/a,{db}"),
        False,
        {},
    ),
    "remarks with numbers": (
        table("#frame = [1, 2, 3]", "{x},{y},{db}"),
        False,
        {"columns": "x_mm,y_mm,p_db"},
    ),
    "summary": (table("x_mm,y_mm,p_db", "{x},{y},{db}") + "\nSummary\nMax,-41.5\n", False, {}),
    "blocks": (
        table("x_mm,y_mm,Ex(real,imag)\nFrequency 4e9", "{x},{y},1,0")
        + table("Frequency 5e9", "{x},{y},{re},{im}"),
        True,
        {},
    ),
    "sweeps, two rows": (table(",,5e9,,6e9,\nx_mm,y_mm,re,im,re,im", SWEEP), True, {}),
    "sweeps, units": (
        table("x_mm,y_mm,5000 MHz,5000 MHz,6 GHz,6 GHz\n,,dB,deg,dB,deg", "{x},{y},{db},{deg},0,0"),
        True,
        {},
    ),
    "savetxt": (table("# x_mm, y_mm, power_db", "{x} {y} {db}"), False, {}),
    "totals": (table("x_mm,y_mm,power_db", "{x},{y},{db}") + "Mean,,-52\n", False, {}),
    "no units": (table("x,y,rssi", "{x},{y},{db}"), False, {"units": "mm,dBm"}),
    "wrong units": (table("x_mm,y_mm,p_db", "{xm},{ym},{db}"), False, {"units": "x=m,y=m"}),
    "steps": (
        table("x,y,power_db", "{x:.0f},{y:.0f},{db}")
        .replace("0,", ",")
        .replace("\n,", "\n0,")
        .replace(",,", ",0,"),
        False,
        {"grid_step": 10},
    ),
    "own names": (
        table("step  east  north  left_level  right_level", "{n} {xm} {ym} {db} 0"),
        False,
        {"columns": {"x": "east", "y": 3, "power": "left_level"}, "units": ["m", "dBm"]},
    ),
    "no header": (table("", "{x},{y},{db},{deg}"), True, {"columns": "x_mm,y_mm,p_db,phase_deg"}),
    "matrix": (matrix(DB, top="y\\x (mm)", side=True), False, {"units": "dB"}),
    "matrix, empty corner": (matrix(DB, top="", side=True), False, {"units": "mm,dB"}),
    "matrix, no corner": (matrix(DB, " ", "", True), False, {"units": "mm,dB"}),
    "matrix, corner of 0": (matrix(DB, top=0, side=True), False, {"units": "mm,dB"}),
    "bare matrix": (
        matrix([[f"{h.real}{h.imag:+}i" for h in row] for row in H]),
        True,
        {"grid_step": "1cm"},
    ),
    "bare matrix, turned": (
        "\n".join("\t".join(map(str, row)) for row in DB.T),
        False,
        {"grid_step": "10,10", "grid_order": "y", "units": "dB"},
    ),
    "values": (
        table("", "  {db}  {deg} ", SNAKE),
        True,
        {"grid_step": 10, "grid_shape": "4x3", "grid_order": "x-snake", "units": "dB,deg"},
    ),
    "sweeps": (
        table(
            f"{PREAMBLE}N\tX(mm)\tY(mm)\tREAL\tIMAGINARY\n\nFrequency,X,Y,5e9,5e9,5.2e9,5.2e9",
            "Point {n}," + SWEEP,
        ),
        True,
        {},
    ),
    "a list in the preamble": (
        "".join(f"{n}e7\n" for n in range(300)) + table("east north level", "{x} {y} {db}"),
        False,
        {"columns": "x=east,y=north", "units": "mm,dB"},
    ),
    "matrix with totals": (
        matrix(DB, top="y/x (mm)", side=True) + "Mean,-57,-50,-45,-54\n",
        False,
        {"units": "dB"},
    ),
    "sweeps, named": (
        table("x_mm,y_mm,S21_re_5GHz,S21_im_5GHz,S21_re_5.2GHz,S21_im_5.2GHz", SWEEP),
        True,
        {},
    ),
    "sweeps, in GHz": (
        table("x_mm,y_mm,4.9,5.0", "{x},{y},0,{db}"),
        False,
        {"units": "GHz,dB"},
    ),
    "sweeps, pairs": (table("x_mm,y_mm,5e9,5e9,6e9,6e9", SWEEP), True, {"columns": "re=3,im=4"}),
    "sweeps, bare": (
        table("", SWEEP),
        True,
        {"columns": "x_mm=1,y_mm=2,re=3,im=4", "band": "5GHz,6GHz"},
    ),
    "cst": (
        table(
            "  x [mm]  y [mm]  z [mm]"
            + "".join(f"  E{c}{part} [V/m]" for c in "xyz" for part in ("Re", "Im"))
            + f"\n{'-' * 90}",
            "  {x} {y} 40 " + VECTOR,
        ),
        True,
        {},
    ),
    "hfss": (
        table(f'{HFSS}\nX, Y, Z, Complex Vector data "<Ex,Ey,Ez>"', "{xm} {ym} 0.04  " + VECTOR)
        + "0.03 0.03 0.04  Nan Nan Nan Nan Nan Nan\n",
        True,
        {},
    ),
    "hfss in mm": (
        table(f'{HFSS} Unit: "mm"\nX, Y, Z, Complex data "Hx"', "{x} {y} 40 {re} {im}"),
        True,
        {},
    ),
    "hfss without points": (table(f'{HFSS}\nComplex Vector data "E"', VECTOR, Y_FIRST), True, {}),
    "feko": (FEKO + feko(4e9, "0 0 1e-3 0 0 0") + feko(5e9, VECTOR), True, {}),
    "insite": (
        table(
            "# <Transmitter Set: Tx: 1 mast - Point 1>\n# <Receiver Set: Rx: 2 desk>\n"
            "# <X(m)> <Y(m)> <Z(m)> <Distance(m)> <Power(dBm)> <Phase(deg)>",
            "{n} {xm} {ym} 1.2 6.5 {db} {deg}",
        )
        + "13 0.5 0.5 1.2 6.5 -250 0\n",
        True,
        {},
    ),
}
DOA = (
    "# Receiver Set: desk\n 1\n 1 3\n 1 0.0 90.0 -70.0\n 2 30.0 80.0 -73.0\n 3 315.0 100.0 -76.0\n"
)


def touchstone(db, deg):
    rows = (
        f"{f} -15 0 {db - drop} {deg} -70 0 -15 0\n" for f, drop in ((4.9, 6), (5, 0), (5.1, 4))
    )
    return "! a remark\n# GHz S DB R 50\n" + "".join(rows)


def write_folder(path, name, text, rows=ROWS):
    path.mkdir(exist_ok=True)
    for n, (x, y, db, deg, _) in enumerate(rows, 1):
        (path / name.format(n=n, x=x, y=y, xcm=x / 10, ycm=y / 10)).write_text(text(db, deg))
    return path


def write_arrays(folder):
    """The binary formats: each file's path, and its options. All have phase."""
    import h5py
    import openpyxl
    import xarray
    from scipy.io import savemat

    xs, ys = np.meshgrid(X, Y)
    cube, band = np.stack([H / 2, H], axis=-1), np.array([4e9, 5e9])
    savemat(folder / "grid.mat", {"x_mm": X, "y_mm": Y, "S21": H, "f_hz": 5e9})
    savemat(folder / "turned.mat", {"x_mm": X, "y_mm": Y, "data": H.T}, do_compression=True)
    savemat(
        folder / "struct.mat", {"scan": {"X": xs, "Y": ys, "E": cube, "freq": band, "by": "me"}}
    )
    savemat(folder / "old.mat", {"x_mm": X, "y_mm": Y, "S21": H}, format="4")
    savemat(folder / "table.mat", {"log": np.array([row[:4] for row in ROWS]), "gain": 3})
    np.save(folder / "bare.npy", H)
    np.save(folder / "cube.npy", cube)
    kinds = [(name, float) for name in ("x_mm", "y_mm", "power_db", "phase_deg")]
    np.save(folder / "records.npy", np.array([row[:4] for row in ROWS], dtype=kinds))
    points = np.column_stack([xs.ravel(), ys.ravel()]) / 1e3
    np.savez(folder / "points.npz", positions_m=points, csi=cube.reshape(-1, 2), f_ghz=band / 1e9)
    np.savez_compressed(folder / "polar.npz", x_mm=X, y_mm=Y, mag_db=DB, phase_deg=DEG)
    with h5py.File(folder / "new.mat", "w", userblock_size=512) as file:
        file["x_mm"], file["y_mm"] = X[:, None], Y[:, None]
        file["S21"] = np.ascontiguousarray(H.T).view([("real", float), ("imag", float)])
    with (folder / "new.mat").open("r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file, HDF5 schema 0.05".ljust(124) + b"\0\2IM")
    axes = {"x": ("x", X / 10, {"units": "cm"}), "y": ("y", Y, {"units": "mm"}), "freq": band}
    parts = {"re": cube.real, "im": cube.imag}
    data = xarray.Dataset({k: (("y", "x", "freq"), v) for k, v in parts.items()}, axes)
    data.transpose("freq", "x", "y").to_netcdf(folder / "four.nc", engine="h5netcdf")
    data.to_netcdf(folder / "classic.nc", engine="scipy")
    book = openpyxl.Workbook()
    book.active.append(["Notes on the scan"])
    sheet = book.create_sheet("Scan")
    for row in [["Room 2"], [], ["X (mm)", "Y (mm)", "S21 (dB)", "Phase (°)"], *ROWS]:
        sheet.append([None, *row[:4]])
    book.save(folder / "book.xlsx")
    options = {
        "struct.mat": {"units": "mm"},
        "table.mat": {"columns": "x_mm,y_mm,power_db,phase_deg"},
        "bare.npy": {"grid_step": 10},
        "cube.npy": {"grid_step": 10, "band": (4e9, 5e9)},
    }
    return {folder / name: options.get(name, {}) for name in ARRAYS}


ARRAYS = "grid.mat turned.mat struct.mat old.mat table.mat new.mat bare.npy cube.npy records.npy"
ARRAYS = f"{ARRAYS} points.npz polar.npz four.nc classic.nc book.xlsx".split()


def read(path, hertz=5e9, **options):
    from ma_hil.files.sheets.options import ReadOptions
    from ma_hil_sim.samples import read_samples

    return read_samples(path, hertz, ReadOptions.of(**options))


def assert_field(samples, phased=True):
    ((points, values),) = samples.users.values()
    assert points.tolist() == [[x, y] for x in X for y in Y]
    assert samples.coherent == phased
    assert np.allclose(values, (H if phased else abs(H)).T.ravel(), rtol=1e-6, atol=0)
