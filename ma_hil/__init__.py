"""Hardware-in-the-loop control of movable antennas."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ma_hil import old_names

if TYPE_CHECKING:
    from ma_hil.api.analyzing import Analysis, analyze
    from ma_hil.api.campaign import Campaign, Comparison, open_campaign
    from ma_hil.api.comparing.jobs import compare
    from ma_hil.api.importing import import_campaign
    from ma_hil.api.optimizing import Result, optimize
    from ma_hil.api.resuming import resume
    from ma_hil.api.scanning import run_scan
    from ma_hil.api.tracking import track
    from ma_hil.errors import DeviceError, InputError, MoveRefused, Stopped
    from ma_hil.geometry import Geometry
    from ma_hil.motion import MotionModel
    from ma_hil.platform import AntennaPlatform, Measurement
    from ma_hil.remote.client import RemotePlatform
    from ma_hil.rig.loading import load_rig

old_names.install()

# Imported on first use, so that `ma-hil --help` does not wait for numpy.
_MODULES = {
    "Analysis": "api.analyzing",
    "AntennaPlatform": "platform",
    "Campaign": "api.campaign",
    "Comparison": "api.campaign",
    "DeviceError": "errors",
    "Geometry": "geometry",
    "InputError": "errors",
    "Measurement": "platform",
    "MotionModel": "motion",
    "MoveRefused": "errors",
    "RemotePlatform": "remote.client",
    "Result": "api.optimizing",
    "Stopped": "errors",
    "analyze": "api.analyzing",
    "compare": "api.comparing.jobs",
    "import_campaign": "api.importing",
    "load_rig": "rig.loading",
    "open_campaign": "api.campaign",
    "optimize": "api.optimizing",
    "resume": "api.resuming",
    "run_scan": "api.scanning",
    "track": "api.tracking",
}

__all__ = [
    "Analysis",
    "AntennaPlatform",
    "Campaign",
    "Comparison",
    "DeviceError",
    "Geometry",
    "InputError",
    "Measurement",
    "MotionModel",
    "MoveRefused",
    "RemotePlatform",
    "Result",
    "Stopped",
    "analyze",
    "compare",
    "import_campaign",
    "load_rig",
    "open_campaign",
    "optimize",
    "resume",
    "run_scan",
    "track",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("ma-hil")
    if f"ma_hil.{name}" in old_names.MOVED:
        return import_module(f"ma_hil.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'ma_hil' has no attribute {name!r}")
    return getattr(import_module(f"ma_hil.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
