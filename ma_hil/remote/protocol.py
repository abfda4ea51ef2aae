"""The JSON that goes over the wire, in both directions."""

import base64
import json
import math
from typing import Any

import numpy as np

from ma_hil.channel.band import packed, unpacked
from ma_hil.platform import Measurement

VERSION = 1
MOST_REQUEST_BYTES = 65_536
PENDING_S = 0.5  # a longer job is answered "pending", and asked for again

Message = dict[str, Any]
_MOTION = ("position_std_mm", "velocity_mm_s")


def encode(message: Message) -> bytes:
    """Strict JSON, which has no NaN: such numbers become null."""
    try:
        return json.dumps(message, allow_nan=False).encode()
    except (TypeError, ValueError):
        return json.dumps(_plain(message)).encode()


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def from_measurement(measurement: Measurement) -> Message:
    channel = measurement.channel
    moving = {name: getattr(measurement, name) for name in _MOTION}
    return {name: value.tolist() for name, value in moving.items() if value is not None} | {
        "re": None if channel is None else channel.real.tolist(),
        "im": None if channel is None else channel.imag.tolist(),
        "power": measurement.power.tolist(),
        "noise_power": measurement.noise_power,
        "estimate_variance": measurement.estimate_variance,
        "flags": measurement.flags,
        "details": measurement.details,
    }


def with_trace(measurement: Measurement) -> Message:
    """For the client in control. Telemetry has no traces, as they would pile up in its queue."""
    message = from_measurement(measurement)
    if (trace := measurement.trace) is not None:
        message["trace"] = {"shape": trace.shape, "data": base64.b64encode(packed(trace)).decode()}
    return message


def to_measurement(message: Message) -> Measurement:
    def numbers(key: str) -> Any:
        return np.array(message[key], dtype=float)  # null becomes NaN again

    trace = message.get("trace")
    return Measurement(
        None if message["re"] is None else numbers("re") + 1j * numbers("im"),
        power=numbers("power"),
        noise_power=numbers("noise_power"),
        estimate_variance=numbers("estimate_variance"),
        flags=message["flags"],
        details=message["details"],
        trace=trace and unpacked(base64.b64decode(trace["data"]), trace["shape"]),
        **{name: numbers(name) for name in _MOTION if name in message},
    )
