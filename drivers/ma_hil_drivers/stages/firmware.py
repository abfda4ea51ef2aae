"""Compare a GRBL or grblHAL board with a settings file. Here only `apply` writes to EEPROM."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from ma_hil.errors import InputError
from ma_hil.files.caps import MAX_RIG_BYTES
from ma_hil.files.text import read_text
from ma_hil_drivers.stages.config import StageConfig
from ma_hil_drivers.stages.grbl import Grbl
from ma_hil_drivers.stages.grbl_wire import Refused

_EXAMPLES_FOLLOW = "; Your machine"
_SETTING = re.compile(r"(\$\d{1,3})=(\d{1,9}(?:\.\d{1,6})?)|(\$N[01])=()")


@dataclass(frozen=True)
class Setting:
    key: str
    value: str
    comment: str
    example: bool  # a shipped value that depends on the mechanics, and is never applied

    def differs(self, board: Grbl) -> bool:
        """False too for a setting that this build does not have."""
        now = board.settings.get(self.key, self.value)
        if self.key.startswith("$N"):
            return now != self.value
        return abs(float(now) - float(self.value)) > 0.00051  # boards print three decimals


def configs_folder() -> Path:
    in_wheel = Path(__file__).parents[1] / "firmware_configs"
    return in_wheel if in_wheel.is_dir() else Path(__file__).parents[3] / "firmware_configs"


def shipped_file(stage: StageConfig) -> Path:
    name = "no-switches.txt" if stage.homing == "manual" else "switches.txt"
    return configs_folder() / stage.driver / name


def read_settings(path: Path, shipped: bool) -> list[Setting]:
    """Nothing but plain numbered settings, and the clearing of start-up lines, gets through."""
    settings: dict[str, Setting] = {}
    example = False
    for number, line in enumerate(read_text(path, MAX_RIG_BYTES).splitlines(), 1):
        example |= shipped and line.startswith(_EXAMPLES_FOLLOW)
        code, *comment = re.split(r"[;#(]", line, maxsplit=1)
        if not code.strip():
            continue
        if not (found := _SETTING.fullmatch(re.sub(r"\s*=\s*", "=", code.strip()))):
            raise InputError(
                f"{path}, line {number}: {line.strip()!r:.60} is not a setting such as $100=80.0"
            )
        key, value = (part for part in found.groups() if part is not None)
        if key in settings:
            raise InputError(f"{path}, line {number}: {key} is set twice")
        settings[key] = Setting(key, value, "".join(comment).strip(), example)
    if not settings:
        raise InputError(f"{path} has no settings; write one on each line, as $100=80.0")
    return list(settings.values())


def apply(board: Grbl, settings: Iterable[Setting]) -> None:
    """Write the settings, then read them back."""
    # Start-up lines go first and homing ($22) next, as soft limits ($20) need it.
    ordered = sorted(settings, key=lambda s: (not s.key.startswith("$N"), s.key != "$22"))
    for setting in ordered:
        line = f"{setting.key}={setting.value}"
        try:
            board.wire.command(line)
        except Refused:
            if not setting.key.startswith("$N"):
                raise
            board.wire.command("$X")  # a locked board keeps its start-up lines
            board.wire.command(line)
    board.read_settings()
    if wrong := ", ".join(setting.key for setting in ordered if setting.differs(board)):
        raise board.link.fault(f"it did not keep {wrong}. See the firmware's limits for them")
