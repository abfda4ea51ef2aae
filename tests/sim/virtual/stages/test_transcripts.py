"""The virtual boards against bytes recorded from the real firmware."""

import json
import re

import numpy as np
import pytest

from ma_hil_sim.virtual.stages.carriage import Carriage
from ma_hil_sim.virtual.stages.grbl import VirtualGrbl
from ma_hil_sim.virtual.stages.grbl_relatives import VirtualGrblHal

EXACT = """boot boot-blank-eeprom boot-homing-lock errors homing homing-move homing-no-z-switch
homing-single-axis-refused homing-xy-build hard-limit idle-disable info line-endings long-line
offsets quantisation reopen report-inches report-mask-wco rx-overflow soft-limit stall""".split()  # noqa: SIM905
# These report in mid-move, where the position depends on the firmware's step buffer.
IN_MOTION = """dwell-sync hold-resume hold-then-reset hold-then-reset-pending-dwell homing-reset jog
move-poll move-poll-after-ok reset-in-motion soft-limit-while-moving""".split()  # noqa: SIM905
LAB = {
    first + axis: value
    for first, value in ((100, 80), (110, 3000), (120, 200))
    for axis in range(3)
}


class Replay:
    def __init__(self, shared, name):
        text = (shared / "grbl-transcripts" / f"{name}.jsonl").read_text()
        self.records = [json.loads(line) for line in text.splitlines()]
        self.real = [record["data"] for record in self.records if record["dir"] == "rx"]
        self.name, self.now_s, self.virtual = name, 0.0, []
        if name.startswith("grblhal"):
            self.device = VirtualGrblHal(Carriage(np.full(6, 100.0), np.full(6, 200.0), 250), self)
        else:
            self.device = self._grbl(name)
        self.device.send = lambda data: self.virtual.append(data.decode("latin-1"))

    def __call__(self):
        return self.now_s

    def _grbl(self, name):
        factory = name in ("boot", "info", "boot-blank-eeprom")
        start = 400 - np.array([10.0, 8, 2])
        if not re.match("homing|soft-limit|hard-limit", name):
            start -= 100  # the recording's carriage could pass its switches
        device = VirtualGrbl(Carriage(start, np.full(3, 400.0), 250 if factory else 80), self)
        device.settings |= {} if factory else LAB
        if re.match("boot-homing|homing|soft-limit", name):
            device.settings |= {22: 1, 20: 1, 24: 200, 25: 1500, 26: 25}
        device.blank_eeprom = name == "boot-blank-eeprom"
        device.carriage.blocked = name == "stall"
        device.no_switch = "Z" * (name in ("homing-no-z-switch", "homing-xy-build"))
        device.homing_cycles = ["XY"] if name == "homing-xy-build" else device.homing_cycles
        return device

    def play(self, wall_time=False):
        """Send each piece at its time, but never before the replies that it followed."""
        answers, before = 0, {"t": 0.0}
        reopens = {"reopen": [2], "idle-disable": [3]}.get(self.name, [])
        banners = 0
        for record in self.records:
            if record["dir"] == "tx":
                due_s = self.now_s + record["t"] - before["t"] if wall_time else record["t"]
                self._wait(max(due_s, self.now_s))
                self.device.receive(record["data"].encode("latin-1"))
            elif not (wall_time and record["data"][0] in "$["):
                banners += record["data"] == "\r\n"
                if record["data"] == "\r\n" and banners in reopens:
                    self.device.opened()
                answers += 1
                while len(self._kept(wall_time)) < answers and self.now_s < record["t"] + 2:
                    self._wait(min(self.device.advance(), self.now_s + 0.5))
            before = record
        self._wait(self.now_s + 0.1)
        return self

    def _kept(self, wall_time):
        return [line for line in self.virtual if not (wall_time and line[0] in "$[")]

    def _wait(self, until_s):
        self.now_s = until_s
        self.device.advance()


def without_feed(lines):
    return [re.sub(r"FS:[1-9]\d*", "FS:0", line) for line in lines]


def split_positions(lines):
    form = r"MPos:([-\d.,]+)"
    numbers = [value for line in lines for v in re.findall(form, line) for value in v.split(",")]
    return [re.sub(form, "MPos", line) for line in lines], np.array(numbers, dtype=float)


def test_every_transcript_is_replayed(shared):
    names = {path.stem for path in (shared / "grbl-transcripts").glob("*.jsonl")}
    assert names == {*EXACT, *IN_MOTION, "move-ok-then-idle", "grblhal-six-axes"}


@pytest.mark.parametrize("name", EXACT)
def test_the_bytes_are_the_same(shared, name):
    replay = Replay(shared, name).play()
    assert without_feed(replay.virtual) == without_feed(replay.real)


@pytest.mark.parametrize("name", IN_MOTION)
def test_the_bytes_are_the_same_but_for_positions_in_mid_move(shared, name):
    replay = Replay(shared, name).play()
    virtual, virtual_mm = split_positions(without_feed(replay.virtual))
    real, real_mm = split_positions(without_feed(replay.real))
    assert virtual == real
    assert virtual_mm == pytest.approx(real_mm, abs=2.0)


def test_a_poll_just_after_a_move_shows_the_old_position_and_can_say_idle(shared):
    replay = Replay(shared, "move-ok-then-idle").play()
    assert replay.virtual.count("ok\r\n") == replay.real.count("ok\r\n")
    assert split_positions(replay.virtual)[1] == pytest.approx(split_positions(replay.real)[1])
    assert {line[1:4] for line in replay.virtual if line[0] == "<"} == {"Idl", "Run"}


def test_grblhal_gives_the_same_answers_and_states(shared):
    def outline(lines):
        return [line.partition("|")[0] for line in lines if line[0] not in "$["]

    replay = Replay(shared, "grblhal-six-axes").play(wall_time=True)
    assert outline(replay.virtual) == outline(replay.real)
    assert set(VirtualGrblHal.info) <= {line.strip() for line in replay.real}
