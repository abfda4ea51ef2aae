"""An analysis as JSON values."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ma_hil.analysis.cautions import cautions
from ma_hil.analysis.delays import Delays, Dispersion
from ma_hil.analysis.levels import Levels, decibels
from ma_hil.analysis.paths import Field, Path
from ma_hil.analysis.users import User
from ma_hil.geometry import LIGHT_MM_S

CONVENTION = (
    "A path adds gain * exp(-2 pi j (u x + v y) / wavelength). With an analyser's sign of the "
    "phase it travels towards (u, v), and comes from (-u, -v). A plane cannot tell from which of "
    "its two sides."
)


@dataclass(frozen=True, repr=False)
class Findings:
    label: str
    source: str
    frequency_hz: float
    power_unit: str
    plane: str  # what the source calls x and y
    measurements: int  # used
    left_out: dict[str, int]  # measurements, by reason
    notes: list[str]
    warnings: list[str]  # that hold for all users
    users: list[User]

    @property
    def wavelength_mm(self) -> float:
        return LIGHT_MM_S / self.frequency_hz

    def summary(self) -> dict[str, Any]:
        """What `ma-hil analyze --json` prints."""
        told = "label source frequency_hz wavelength_mm power_unit plane measurements left_out"
        about = {key: getattr(self, key) for key in told.split()}
        about |= {"notes": self.notes, "warnings": self.warnings, "convention": CONVENTION}
        found: dict[str, Any] = _plain(about | {"users": list(map(_user, self.users))})
        return found


def _user(user: User) -> dict[str, Any]:
    fit, alike = user.fit, user.correlation
    return {
        "name": user.name,
        "samples": user.samples,
        "effective_samples": user.effective_samples,
        "left_out": user.left_out,
        "outliers": user.outliers,
        "warnings": cautions(user),
        "paths": [_path(path, fit) for path in fit.paths] if fit else [],
        "no_paths": user.no_paths,
        "fit": fit and _fit(fit),
        "level": user.levels and _level(user.levels),
        "correlation": alike
        and {
            "of": alike.of,
            "source": alike.source,
            "half_wl": alike.half_wl,
            "distance_wl": alike.distance_wl,
            "measured": alike.measured,
            **dict(zip(("sinc", "j0"), alike.theory(alike.distance_wl), strict=True)),
        },
        "gain": user.gains and vars(user.gains),
        "delays": user.delays and _delays(user.delays),
        "no_delays": user.no_delays,
    }


def _path(path: Path, fit: Field) -> dict[str, Any]:
    return {
        "u": path.u,
        "v": path.v,
        "power_db": path.power_db,
        "phase_deg": np.angle(path.gain, deg=True),
        "relative_db": path.power_db - decibels(fit.power),
        "direction_error": path.direction_error,
        "aliases": path.aliases,
        "delay_ns": path.delay_ns,
        "delay_at_origin_ns": path.delay_at_origin_ns,
    }


def _fit(fit: Field) -> dict[str, Any]:
    return {
        "held_out_share": fit.held_out_share,
        "held_out_interval": fit.held_out and list(fit.held_out.interval),
        "held_out_samples": fit.held_out_samples,
        "fitted_share": fit.fitted_share,
        "resolution": fit.resolution,
        "middle_mm": fit.frame.middle_mm,
        "line": fit.frame.axes[0] if fit.frame.is_line else None,
        "alias_shift": fit.alias_shift,
        "leak": fit.leak and _path(fit.leak, fit),
        "outside": [_path(wave, fit) for wave in fit.outside],
    }


def _level(levels: Levels) -> dict[str, Any]:
    k = levels.rician_k
    return {
        **{key: getattr(levels, key) for key in ("min_db", "median_db", "mean_db", "max_db")},
        "rician_k": k,
        "rician_k_db": decibels(k) if k else None,
        "rician_k_interval": list(levels.rician_k_interval),
        "rician_misfit": levels.misfit,
        "cdf": {"level_db": levels.level_db, "probability": levels.probability},
    }


def _dispersion(found: Dispersion) -> dict[str, Any]:
    return {
        "mean_ns": found.mean_ns,
        "spread_ns": found.spread_ns,
        "coherence_bandwidth_hz": found.coherence_hz,
        "coherence_bandwidth_90_hz": found.coherence_90_hz,
    }


def _delays(delays: Delays) -> dict[str, Any]:
    return {
        **_dispersion(delays),
        "without_leak": delays.without_leak and _dispersion(delays.without_leak),
        **{key: getattr(delays, key) for key in ("resolution_ns", "range_ns", "traces")},
        "threshold_db": decibels(delays.threshold),
        "profile": {"delay_ns": delays.delay_ns, "power_db": decibels(delays.profile)},
    }


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
