import pytest

from tests.drivers.stages.bench import TWO_REGIONS, StageBench, rig_file, two_stages


@pytest.mark.parametrize("driver", ["grbl", "grblhal"])
@pytest.mark.parametrize("homing", ["switches", "manual"])
def test_it_writes_only_on_request_only_differences_and_no_example(cli, tmp_path, driver, homing):
    with StageBench({"driver": driver, "homing": homing}, steps_per_mm=250) as bench:
        device, rig = bench.device, rig_file(tmp_path, bench)
        wanted = homing == "switches"
        device.settings |= {1: 25, 20: not wanted, 22: not wanted}
        shown = cli("firmware", rig).out
        assert "25 -> 255" in shown and "example only: X steps" in shown
        assert device.eeprom_writes == 0
        assert "written and read back" in cli("firmware", rig, "--apply").out
        assert [device.settings[key] for key in (1, 20, 100)] == [255, wanted, 250]
        writes = device.eeprom_writes
        assert "nothing to change" in cli("firmware", rig, "--apply").out
        assert device.eeprom_writes == writes and not bench.moved()


def test_it_clears_a_start_up_line_on_a_locked_board_and_applies_a_file_of_ones_own(cli, tmp_path):
    text = "$100 = 40.5 (x, step/mm!)\r\n$N0=\r\n$777=1 ; not in GRBL\r\n"
    (tmp_path / "mine.txt").write_text(text, encoding="utf-16")
    with StageBench() as bench:
        bench.device.startup_lines[0] = "G0X-5"
        outcome = cli("firmware", rig_file(tmp_path, bench), "--settings", "mine.txt", "--apply")
        assert outcome.code == 0 and "not on this board: $777" in outcome.out
        assert bench.device.settings[100] == 40.5 and bench.device.startup_lines == ["", ""]
        assert b"!" not in bench.sent() and not bench.moved()


@pytest.mark.parametrize("text", ["G0 X5", "$N0=G0X5", "$RST=*", "$1=1e3", "$1=1\n$1=2", ""])
def test_a_file_with_anything_but_settings_opens_no_port(cli, tmp_path, text):
    (tmp_path / "mine.txt").write_text(text)
    with StageBench() as bench:
        outcome = cli("firmware", rig_file(tmp_path, bench), "--settings", "mine.txt", "--apply")
        assert outcome.code == 2 and "mine.txt" in outcome.err and not bench.sent()


def test_ones_own_file_is_for_one_board_and_other_firmware_is_pointed_to_its_folder(cli, tmp_path):
    (tmp_path / "mine.txt").write_text("$100=40")
    mine = "--settings", "mine.txt", "--apply"
    with StageBench(*two_stages(), geometry=TWO_REGIONS) as bench:
        assert "--stage N" in cli("firmware", rig := rig_file(tmp_path, bench), *mine).err
        assert cli("firmware", rig, *mine, "--stage", 3).code == 2
        assert cli("firmware", rig, *mine, "--stage", 2).code == 0
        assert [device.settings[100] for device in bench.stages.devices] == [80, 40]
    with StageBench({"driver": "marlin"}) as bench:
        assert "firmware_configs" in cli("firmware", rig_file(tmp_path, bench)).err
