"""What one capture tells."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ma_hil.geometry import Complexes, Floats


@dataclass(frozen=True)
class Part:
    """What one piece of a capture tells."""

    channel: Complexes
    noise_power: Floats
    variance: Floats
    broken: bool


@dataclass(frozen=True)
class Estimate:
    """For C receiver inputs and K users."""

    channel: Complexes  # (C, K); each user's phase is arbitrary, but shared by the inputs
    noise_power: Floats  # (C,), per sample
    variance: Floats  # (C,), of one channel entry
    offsets_hz: Floats  # (K,), from the nominal tones; the last known value for a user not heard
    heard: NDArray[np.bool_]  # (K,)
    contested: bool  # a stronger tone has appeared, and the one followed may be a spur
    confused: bool = False  # another tone may be the pilot, or lies too close to it
    broken: bool = False  # samples are missing, or a tone began, ended or jumped inside it
    wrong_since: int | None = None  # captures from this number on may have measured another tone
    mirrored: tuple[int, ...] = ()  # users, from 1, whose tone lies where swapped I and Q put it
