import numpy as np
import pytest

from ma_hil import InputError
from ma_hil.procedures.shapes import listed
from ma_hil_sim.samples import read_samples

CLEAN = "x_mm,y_mm,user,re,im\n1250,-2.5,Zoë,0.6,0.8\n1262.5,0,Zoë,0,-2\n"
ROWS = CLEAN.split("\n", 1)[1]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def samples(text, encoding="utf-8"):
        (tmp_path / "map.csv").write_bytes(text.encode(encoding))
        return read_samples(tmp_path / "map.csv", 1e9)

    return samples


def assert_clean(samples):
    points, values = samples.users["Zoë"]
    assert points.tolist() == [[1250, -2.5], [1262.5, 0]]
    assert values == pytest.approx([0.6 + 0.8j, -2j], abs=1e-5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, newline):
    assert_clean(read(CLEAN.replace("\n", newline), encoding))


FORMS = {
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace(",", "   "),
    "semicolons and decimal commas": SEMICOLONS,
    "thousands": SEMICOLONS.replace("1250", "1.250,0").replace("1262", "1 262"),
    "separator line": "sep=;\n" + SEMICOLONS,
    "quoted commas": 'x_mm,y_mm,user,re,im\n1250,"-2,5",Zoë,"0,6","0,8"\n"1262,5",0,Zoë,0,-2',
    "title rows": "Scan of x, y and power,,,,\nRoom 2.14\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,\n\n"),
    "comments": "# " + CLEAN + "% the end\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "two files joined": CLEAN + CLEAN,
    "units in brackets": "X (mm), Y [mm], Link, Real, Imag\n" + ROWS,
    "other names": "PosX_mm,y position / mm,UE id,Re(h),Im(h)\n" + ROWS,
    "a row of units": "x,y,user,re,im\nmm,mm,,,\n" + ROWS,
    "order and units": "im,note,y_m,re,x_cm,user\n.8,a,-0.0025,.6,125,Zoë\n-2,b,0,0,126.25,Zoë",
    "two units": "x_mm,x_m,y_mm,user,re,im\n1250,1.25,-2.5,Zoë,.6,.8\n1262.5,1.26,0,Zoë,0,-2",
    "units in cells": "x,y,user,re,im\n1250 mm,\N{MINUS SIGN}2.5mm,Zoë,.6,.8\n"
    "1262.5 mm,0 mm,Zoë,0,-2",
    "magnitude": "x_mm,y_mm,user,mag,phase (°)\n1250,-2.5,Zoë,1,53.1301\n1262.5,0,Zoë,2,-90",
    "decibels": "x_mm,y_mm,user,Power (dBm),phase_rad\n1250,-2.5,Zoë,0,.927295\n"
    "1262.5,0,Zoë,6.0206,4.712389",
    "MATLAB": "x_mm,y_mm,user,h\n1250,-2.5,Zoë,0.6 + 0.8i\n1262.5,0,Zoë,0-2i",
    "numpy": "x_mm,y_mm,user,channel\n1250,-2.5,Zoë,(6e-01+8e-01j)\n1262.5,0,Zoë,-2j",
    "repeats": CLEAN + "1262.5,0,Zoë,1,-1\n1262.5,0,Zoë,-1,-3\n",
    "missing cells": CLEAN + "7,7,Zoë,,\n8,8,Zoë,NaN,1\n9,9,Zoë,#N/A,#N/A\n6,6,Zoë\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("1,2,3\n4,5,6", "no header row"),
        ("x_mm,y_mm,power_db\n", "no rows"),
        ("Title\nx,y,power_db\n1,2,3", "line 2: the column 'x' has no unit"),
        ("x_mm,y_mm,power\n1,2,3", "line 1: the column 'power' has no unit"),
        ("x_mm,y_mm,mag,phase\n1,2,3,4", "'phase' has no unit"),
        ("x_mm,y_mm,value\n1,2,3", "what does 'value' hold"),
        ("x_mm,y_mm,re\n1,2,3", "no column for im"),
        ("x_mm,why_mm,power_db\n1,2,3", "no column for y"),
        ("x_mm,y_mm,colour\n1,2,3", "no column of measured values"),
        ("x_mm,y_mm,power_db,rssi_db\n1,2,3,4", "both give power"),
        (
            "x_mm,y_mm,power_db\n1,2,3\n\n1,2,loud",
            "line 4: power_db is 'loud': that is not a number",
        ),
        ("x_mm,y_mm,power_db\n1,2,3\n1,,3", "line 3: the y position is missing"),
        ("x_mm,y_mm,power_db\n1,inf,3", "line 2: .*not finite"),
        ("x_mm,y_mm,power_db\n1,5,2,5,3", "line 2: 5 cells under 3 headers. Decimal commas"),
        ("x_mm\ty_mm\tpower_db\n1,250\t2\t3", "line 2: .*decimal mark or for thousands"),
        ("x_mm;y_mm;power_db\n1,5;2.5;3", "line 2: .*decimal mark"),
        ("x_mm,y_mm,power_db\n1 cm,2,3", "line 2: .*rest of the column is in mm"),
        ("x_mm,y_mm,magnitude\n1,2,-3", "line 2: the magnitude is negative"),
        ("x_mm,y_mm,user,power_db\n1,2,,3", "line 2: the user's name is missing"),
        ('x_mm,y_mm,power_db\n1,2,"3\n4,5,6', "line 2.*quote"),
        ("x_mm,y_mm,power_db\n1,2,3\n#REF!,2,3", "line 3: x_mm is '#REF!'"),
        ("x_mm,y_mm,power_db\n1,2,3\n#####,2,3", "line 3: x_mm is '#####'"),
        ("PK\x03\x04", "spreadsheet"),
    ],
)
def test_an_ambiguous_file_gets_file_line_and_cause(read, text, message):
    with pytest.raises(InputError, match=f"map.csv.*{message}"):
        read(text)


def test_a_name_may_start_like_a_comment(read):
    assert list(read("user,x_mm,y_mm,power_db\n#1,0,0,0\n# 2,0,0,0\n%3,0,0,0").users) == [
        "#1",
        "%3",
    ]


def test_a_file_past_the_limits_is_refused(read, tmp_path):
    with pytest.raises(InputError, match="2,000,000 rows"):
        read(CLEAN + "\n" * 2_100_000)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(201 << 20)
    with pytest.raises(InputError, match="200 MB"):
        read_samples(tmp_path / "huge.csv", 1e9)


def test_a_position_list_numbers_its_antennas(tmp_path):
    (tmp_path / "list.csv").write_text("Y2 (cm);x1_mm;y1_mm;x2_wl\n0,5;1;2;0,25")
    assert np.array_equal(listed(tmp_path / "list.csv", 60), [[[1, 2], [15, 5]]])
    (tmp_path / "list.csv").write_text("x_mm,y_mm\n1,2\n3,")
    with pytest.raises(InputError, match="line 3: the y position is missing"):
        listed(tmp_path / "list.csv", 60)
