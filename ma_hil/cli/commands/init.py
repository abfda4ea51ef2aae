from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ma_hil.cli.options import Out


def init(
    template: Annotated[str, Argument(help="Which rig to start from.")] = "simulated",
    out: Out = None,
    list_: Annotated[bool, Option("--list", help="Name the templates.")] = False,
) -> None:
    """Write a commented rig file, rig.toml by default.

    \b
    Example:
      ma-hil init --list
      ma-hil init grbl-pluto --out rig.toml
    """
    from ma_hil.files.writing import new_file
    from ma_hil.rig.loading import read_template, template_names

    if list_:
        for name in template_names():
            print(f"{name:<16}{read_template(name).splitlines()[0].lstrip('# ')}")
        return
    text, path = read_template(template), out or Path("rig.toml")
    with new_file(path) as file:
        file.write(text.encode())
    print(f"Wrote {path}. Edit it, then: ma-hil check {path}")
