"""Released programs keep working: what has moved still imports from where it was."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# A released module, and the modules that hold its members now. OLD=NEW is a renamed member.
MOVED = {
    "ma_hil.api": "ma_hil.api.optimizing",
    "ma_hil.campaign.reader": "ma_hil.api.campaign ma_hil.campaign.record",
    "ma_hil.campaign.summary": "ma_hil.campaign.counts ma_hil.campaign.rates",
    "ma_hil.clearance": "ma_hil.geometry.clearance",
    "ma_hil.cli.conduct": "ma_hil.cli.retired ma_hil.api.job",
    "ma_hil.cli.devices": "ma_hil.cli.retired",
    "ma_hil.cli.findings": "ma_hil.api.checking ma_hil.cli.output",
    "ma_hil.cli.options": "ma_hil.files.units",
    "ma_hil.cli.output": "ma_hil.api.progress",
    "ma_hil.cli.scanning": "ma_hil.api.scan_request",
    "ma_hil.drift": "ma_hil.procedures.drift ma_hil.channel.change",
    "ma_hil.files": "ma_hil.files.writing",
    "ma_hil.findings": "ma_hil.rig.findings",
    "ma_hil.geometry": "ma_hil.geometry.regions",
    "ma_hil.guard": "ma_hil.safety.guard ma_hil.safety.margins",
    "ma_hil.interrupts": "ma_hil.loop.interrupts",
    "ma_hil.limits": "ma_hil.files.caps ma_hil.geometry.regions",
    "ma_hil.loop": "ma_hil.loop.loop",
    "ma_hil.objectives": "ma_hil.channel.objectives",
    "ma_hil.observation": "ma_hil.loop.observation",
    "ma_hil.packing": "ma_hil.geometry.packing",
    "ma_hil.paths": "ma_hil.channel.plane_waves Paths=PlaneWaves",
    "ma_hil.pilots": "ma_hil.channel.pilots",
    "ma_hil.pilots.combine": "ma_hil.channel.pilots.combine",
    "ma_hil.pilots.plan": "ma_hil.channel.pilots.plan",
    "ma_hil.pilots.tracker": "ma_hil.channel.pilots.tracker",
    "ma_hil.plugins": "ma_hil.rig.plugins",
    "ma_hil.poses": "ma_hil.geometry.poses",
    "ma_hil.report.charts": "ma_hil.report.several",
    "ma_hil.report.page": "ma_hil.report.campaign_page",
    "ma_hil.routing": "ma_hil.safety.routing",
    "ma_hil.scan": "ma_hil.procedures.scan ma_hil.procedures.shapes",
    "ma_hil.search": "ma_hil.procedures.search Result=Outcome",
    "ma_hil.tables": "ma_hil.files.old_table",
    "ma_hil.tables.headers": "ma_hil.files.sheets.headers",
    "ma_hil.tables.layout": "ma_hil.files.old_table",
    "ma_hil.tables.numbers": "ma_hil.files.sheets.numbers",
    "ma_hil.tables.table": "ma_hil.files.sheets.sheet ma_hil.files.old_table",
    "ma_hil.text": "ma_hil.files.text",
    "ma_hil.units": "ma_hil.files.units ma_hil.geometry.quantities",
    "ma_hil.virtual_array": "ma_hil.safety.virtual_array",
    "ma_hil_drivers.radios.tables": (
        "ma_hil_drivers.radios.config ma_hil_drivers.radios.rig RadioTables=RadioRig"
    ),
    "ma_hil_drivers.stages.tables": "ma_hil_drivers.stages.rig StageTables=StageRig",
}


class _Released(ModuleType):
    """A module that looks for what it lacks where that has moved to."""

    def _moved(self) -> dict[str, Any]:
        members: dict[str, Any] = {}
        for word in MOVED[self.__name__].split():
            old, renamed, new = word.partition("=")
            if renamed:
                members[old] = members[new]
            else:
                members = vars(import_module(word)) | members
        return {name: value for name, value in members.items() if not name.startswith("__")}

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [member for member in dir(self) if not member.startswith("_")]
        if not name.startswith("__") and name in (members := self._moved()):
            return members[name]
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")

    def __dir__(self) -> list[str]:
        return list(vars(self) | self._moved())


class _Importer:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in MOVED:
            return None
        spec: Any = PathFinder.find_spec(name, path)
        if spec and spec.loader:  # the name is still in use, as that of a room perhaps
            spec.loader.create_module = self.create_module
            return spec  # type: ignore[no-any-return]
        is_package = any(other.startswith(f"{name}.") for other in MOVED)
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _Released(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        pass


def install() -> None:
    sys.meta_path.insert(0, _Importer())
