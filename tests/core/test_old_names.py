import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from ma_hil.old_names import MOVED

LINES = Path(__file__).with_name("released-names.txt").read_text().splitlines()[1:]
RELEASED = {module: names for module, *names in map(str.split, LINES)}


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_module_has_its_members(name):
    module = import_module(name)
    assert [member for member in RELEASED[name] if not hasattr(module, member)] == []
    assert set(RELEASED[name]) <= set(dir(module))


@pytest.mark.parametrize("name", MOVED)
def test_an_old_name_is_the_very_object_of_its_new_place(name):
    words = MOVED[name].split()
    places = [vars(import_module(word)) for word in words if "=" not in word]
    renamed = dict(word.split("=") for word in words if "=" in word)
    old = import_module(name)
    for member in set(RELEASED[name]) - set(vars(old)):
        new = renamed.get(member, member)
        assert getattr(old, member) is next(place[new] for place in places if new in place)
    assert not hasattr(old, "never_there")


@pytest.mark.parametrize(
    "script",
    [
        "from ma_hil_drivers.stages.tables import StageTables",
        "from ma_hil.tables.table import DataTable",
        "from ma_hil.guard import *; Guard",
        "from ma_hil import objectives; objectives.sum_rate",
        "import ma_hil.loop; ma_hil.loop.Loop; ma_hil.search.Result",
    ],
)
def test_an_old_import_can_be_the_first_of_a_program(script):
    done = subprocess.run([sys.executable, "-W", "error", "-c", script], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_an_old_pickle_finds_its_class():
    assert pickle.loads(b"cma_hil.paths\nPaths\n.").__name__ == "PlaneWaves"


def test_a_released_table_is_made_and_read_as_before(tmp_path):
    from ma_hil.tables import DataTable, read_table
    from ma_hil.tables.headers import parse_header

    names, rows = ["x_cm", "antenna", "remark"], [["1", "1", "a"], ["2.5", "2", "b"]]
    path = tmp_path / "table.csv"
    path.write_text("\n".join(",".join(row) for row in [names, *rows]))
    made = DataTable(path, 1, [parse_header(name) for name in names], rows, [2, 3], ",", "x")
    for table in made, read_table(path, "x"):
        assert isinstance(table, DataTable) and table.has_unknown_columns
        assert table.length_mm("x", 60.0).tolist() == [10, 25]
        assert table.numbers("antenna").tolist() == [1, 2]
