from pathlib import Path
from typing import Annotated

from typer import Option

from ma_hil.cli.options import RigArgument


def firmware(
    rig_file: RigArgument,
    settings: Annotated[
        Path | None,
        Option(metavar="FILE", help="Your own settings. Default: those in firmware_configs."),
    ] = None,
    stage: Annotated[
        int | None, Option(min=1, metavar="N", help="Only this stage's board.")
    ] = None,
    apply: Annotated[
        bool, Option("--apply", help="Write the differences to the board's EEPROM.")
    ] = False,
) -> None:
    """Show how GRBL or grblHAL boards differ from the advised settings.

    Moves nothing, and writes only with --apply. Values that depend on your mechanics, such as
    steps per mm, are applied only from a file of your own.

    \b
    Example:
      ma-hil firmware rig.toml
      ma-hil firmware rig.toml --settings my-stage.txt --apply
    """
    from contextlib import closing

    from ma_hil.errors import InputError
    from ma_hil.rig.loading import load_rig
    from ma_hil_drivers.stages import firmware as files
    from ma_hil_drivers.stages.grbl import Grbl
    from ma_hil_drivers.stages.rig import StageRig

    rig = load_rig(rig_file)
    if not isinstance(rig, StageRig):
        raise InputError(f"{rig_file} has no stages; try: ma-hil init grbl-pluto")
    if stage is not None and stage > len(rig.stage):
        raise InputError(f"--stage is {stage}, but the rig has {len(rig.stage)} stage(s)")
    chosen = rig.stage if stage is None else [rig.stage[stage - 1]]
    tables = {table.port: table for table in chosen if table.driver in ("grbl", "grblhal")}
    if not tables:
        raise InputError(
            f"only GRBL and grblHAL are set up over the port; see {files.configs_folder()}"
        )
    if settings and apply and len(tables) > 1:
        raise InputError(f"the rig has several boards; say which one {settings} is for: --stage N")
    for port, table in tables.items():
        path = settings or files.shipped_file(table)
        wanted = files.read_settings(path, shipped=settings is None)
        board = table.board(rig.board_names()[port])
        with closing(board.link):
            assert isinstance(board, Grbl)
            board.connect()
            if (found := board.found_family()) != table.driver:
                raise board.link.fault(f'its firmware is another. Set driver = "{found}"')
            print(f"{board.link.name}, firmware {board.firmware}, against {path}")
            different = [setting for setting in wanted if setting.differs(board)]
            for s in different:
                change = f"{board.settings[s.key]} -> {s.value or '(empty)'}"
                print(f"  {s.key:5} {change:22} {'example only: ' * s.example}{s.comment}")
            if absent := ", ".join(s.key for s in wanted if s.key not in board.settings):
                print(f"  not on this board: {absent}")
            changes = [setting for setting in different if not setting.example]
            if apply and changes:
                files.apply(board, changes)
            advice = "written and read back" if apply else "to change; --apply writes them"
            print(f"  {len(changes)} setting(s) {advice}" if changes else "  nothing to change")
