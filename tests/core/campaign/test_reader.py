import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from ma_hil import InputError, Measurement, open_campaign, optimize
from tests.rigs import LabRig, square

# Written by format version 1, and never to be made anew: every release must open it whole.
VERSION_1 = Path(__file__).with_name("format-1.sqlite")


def test_a_campaign_of_format_1_opens_whole():
    campaign = open_campaign(VERSION_1)
    assert (campaign.status, campaign.power.shape) == ("complete", (16, 4, 2))
    assert campaign.metadata["rig"]["name"] == "Simulated paper scenario"
    assert campaign.arrays["predicted_power"].shape == (33, 33, 2)
    assert campaign.channel[3, 1, 1] == pytest.approx(
        4.4967099625e-05 - 9.4597344918e-05j, rel=1e-9
    )
    assert campaign.positions_mm[3, 1].tolist() == pytest.approx([52.5, -22.5])
    assert campaign.rig_time_s[-1] == pytest.approx(55.057215)


def test_a_campaign_of_format_2_opens_whole():
    campaign = open_campaign(VERSION_1.with_name("format-2.sqlite"))  # never to be made anew either
    assert (campaign.format_version, campaign.source, len(campaign)) == (2, "own platform", 18)
    assert {row: flags for row, flags in enumerate(campaign.flags) if flags} == {
        2: ["not_heard"],
        7: ["phase_jump"],
    }
    assert campaign.phase_segment.tolist() == [0] * 8 + [1] * 10
    assert campaign.channel[-1].item() == pytest.approx(-0.000008155 - 0.001050319j)


@pytest.mark.parametrize("command", ["show", "report", "export", "resume"])
def test_every_command_takes_format_1(cli, command):
    Path("old.sqlite").write_bytes(VERSION_1.read_bytes())
    assert cli(command, "old.sqlite").code == 0
    assert Path("old.sqlite").read_bytes() == VERSION_1.read_bytes()


def test_odd_measurements_come_back_as_they_were(tmp_path):
    class Odd(LabRig):
        def measure(self):
            self.measured += 1
            if self.measured == 2:
                return Measurement([[np.nan]], noise_power=np.nan, flags=["'); DROP TABLE x"])
            return Measurement(power=[[2.0]], noise_power=1, details={"gain": np.float32(3)})

    optimize(Odd(square(1)), budget=3, out=tmp_path / "a b?#%41.db")
    campaign = open_campaign(tmp_path / "a b?#%41.db")
    assert campaign.flags == [[], ["'); DROP TABLE x", "not_finite"], []]
    assert campaign.details[0] == {"gain": 3}
    assert campaign.power[0] == 2
    assert np.isnan(campaign.channel).all()


def test_another_program_may_open_a_live_campaign(tmp_path):
    path = tmp_path / "a.sqlite"
    look = "import sqlite3, sys; d = sqlite3.connect(sys.argv[1]); "
    look += "print(*d.execute('SELECT count(*) FROM measurements').fetchone()); d.close()"

    class Watched(LabRig):
        def measure(self):
            open_campaign(path)  # reading in the writer's process must not cost it its locks
            seen = subprocess.check_output([sys.executable, "-c", look, path])
            assert (int(seen), Path(f"{path}-wal").exists()) == (self.measured, True)
            return super().measure()

    optimize(Watched(), budget=3, out=path)


def execute(statement):
    def change(path):
        with closing(sqlite3.connect(path)) as database:
            database.executescript(statement)

    return change


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[data.index(open_campaign(path).channel[5].tobytes()[:32])] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (execute("PRAGMA user_version = 3"), "format version 3.*newer ma-hil"),
        (execute("PRAGMA application_id = 0"), "not a ma-hil campaign"),
        (execute("DELETE FROM measurements WHERE id = 3"), "measurement 4 is missing"),
        (execute("DELETE FROM metadata WHERE key = 'run'"), "damaged"),
        (execute("DROP TABLE events"), "damaged"),
        (flip_a_bit, "measurement 6 is missing or altered"),
        (lambda path: path.write_bytes(path.read_bytes()[:30_000]), "damaged"),
        (lambda path: path.write_bytes(b""), "not a campaign"),
    ],
)
def test_a_newer_or_damaged_file_is_named_and_left_untouched(cli, harm, message):
    path = Path("a.sqlite")
    path.write_bytes(VERSION_1.read_bytes())
    harm(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        open_campaign(path)
    for command in "show", "resume", "export", "report", "watch":
        assert cli(command, path).code == 2
    assert (path.read_bytes(), list(Path().iterdir())) == (before, [path])
