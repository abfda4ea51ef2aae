"""What can be done to the stages alone, apart from moving them."""

from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from ma_hil.errors import InputError
from ma_hil.geometry import Pose
from ma_hil_drivers.stages import firmware
from ma_hil_drivers.stages.grbl import Grbl
from ma_hil_drivers.stages.rig import StageRig


def home(rig: StageRig, at_mm: Pose | None) -> Pose:
    """Returns where that leaves the antennas. Given where they stand, it checks their way."""
    if all(stage.homing == "manual" for stage in rig.stage):
        raise InputError(
            'the rig has homing = "manual", so there is nothing to home. '
            'Tell `move`, `run` or `scan` where the antennas stand, with --at "x,y"'
        )
    if at_mm is not None:
        stages = [
            stage if stage.homing == "manual" else stage.model_copy(update={"homing": "guided"})
            for stage in rig.stage
        ]
        rig = rig.model_copy(update={"stage": tuple(stages)})
    with closing(rig.open_stages(at_mm)) as positioner:
        return positioner.positions()


def compare_firmware(
    rig: StageRig, settings: Path | None, stage: int | None, apply: bool
) -> Iterator[str]:
    """Lines that tell how each board differs from a settings file, which it can also write."""
    if stage is not None and stage > len(rig.stage):
        raise InputError(f"--stage is {stage}, but the rig has {len(rig.stage)} stage(s)")
    chosen = rig.stage if stage is None else [rig.stage[stage - 1]]
    tables = {table.port: table for table in chosen if table.driver in ("grbl", "grblhal")}
    if not tables:
        raise InputError(
            f"only GRBL and grblHAL are set up over the port; see {firmware.configs_folder()}"
        )
    if settings and apply and len(tables) > 1:
        raise InputError(f"the rig has several boards; say which one {settings} is for: --stage N")
    for port, table in tables.items():
        path = settings or firmware.shipped_file(table)
        wanted = firmware.read_settings(path, shipped=settings is None)
        board = table.board(rig.board_names()[port])
        with closing(board.link):
            assert isinstance(board, Grbl)
            board.connect()
            if (found := board.found_family()) != table.driver:
                raise board.link.fault(f'its firmware is another. Set driver = "{found}"')
            yield f"{board.link.name}, firmware {board.firmware}, against {path}"
            different = [setting for setting in wanted if setting.differs(board)]
            for s in different:
                change = f"{board.settings[s.key]} -> {s.value or '(empty)'}"
                yield f"  {s.key:5} {change:22} {'example only: ' * s.example}{s.comment}"
            if absent := ", ".join(s.key for s in wanted if s.key not in board.settings):
                yield f"  not on this board: {absent}"
            changes = [setting for setting in different if not setting.example]
            if apply and changes:
                firmware.apply(board, changes)
            advice = "written and read back" if apply else "to change; --apply writes them"
            yield f"  {len(changes)} setting(s) {advice}" if changes else "  nothing to change"
