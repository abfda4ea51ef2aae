"""What is optimized and what is reported. Channels are (..., M, K), transmit power included."""

import numpy as np

from ma_hil.errors import InputError
from ma_hil.geometry import Complexes, Floats
from ma_hil.platform import Measurement, PhaseReference


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    """Circular Gaussian samples of unit variance."""
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(np.complex128)[..., 0]


def least_squares(received: Complexes, pilots: Complexes) -> Complexes:
    """The H that best explains Y = HS + N, for Y (M, T) and S (K, T)."""
    solution = np.linalg.solve(pilots @ pilots.conj().T, pilots @ received.conj().T)
    return np.asarray(solution.conj().T, dtype=complex)


def mmse_combiner(channel: Complexes, noise_power: float) -> Complexes:
    """W (M, K), such that W^H y estimates the users' symbols."""
    covariance = channel @ channel.conj().T + noise_power * np.eye(len(channel))
    return np.asarray(np.linalg.solve(covariance, channel), dtype=complex)


def user_mse(channel: Complexes, noise_power: float | Floats) -> Floats:
    """Each user's mean squared error behind the MMSE combiner."""
    # The floor keeps a noiseless or all-zero measurement finite.
    floor = 1e-13 * (np.abs(channel) ** 2).sum(axis=(-2, -1)) + 1e-300
    scaled = channel / np.sqrt(np.maximum(noise_power, floor))[..., None, None]
    gram = scaled.conj().swapaxes(-1, -2) @ scaled + np.eye(channel.shape[-1])
    return np.asarray(np.linalg.inv(gram).diagonal(axis1=-2, axis2=-1).real)


def sinr(channel: Complexes, noise_power: float | Floats) -> Floats:
    """Each user's linear SINR behind the MMSE combiner."""
    return np.maximum(1 / user_mse(channel, noise_power) - 1, 0.0)


def sum_rate(channel: Complexes, noise_power: float | Floats) -> Floats:
    """In bit/s/Hz."""
    return np.asarray(-np.log2(user_mse(channel, noise_power)).sum(axis=-1))


def channel_of(measurement: Measurement) -> Complexes:
    """The channel, or its magnitudes: with one antenna or one user they give the same rates."""
    if measurement.channel is not None:
        return measurement.channel
    return np.sqrt(np.maximum(measurement.power, 0.0)).astype(complex)


def score(measurement: Measurement) -> float:
    """The paper's objective, higher being better: received power, or minus the sum-MSE."""
    if measurement.power.shape[1] == 1:
        return float(measurement.power.sum())
    return -float(user_mse(channel_of(measurement), measurement.noise_power).sum())


def rate_of(measurement: Measurement, over_band: bool = False) -> float:
    """The sum rate at the carrier, or its mean over the points of the trace."""
    trace = measurement.trace if over_band else None
    channel = channel_of(measurement) if trace is None else trace
    return float(sum_rate(channel, measurement.noise_power).mean())


def has_rates(phase_reference: PhaseReference, antennas: int, users: int) -> bool:
    """Rates depend on H^H H, which an unknown phase per antenna and user would scramble."""
    return phase_reference != "none" or antennas == 1 or users == 1


def require_rates(phase_reference: PhaseReference, antennas: int, users: int) -> None:
    if not has_rates(phase_reference, antennas, users):
        raise InputError(
            f"{users} users on {antennas} antennas need the phase between the antennas, but this "
            'rig measures only magnitudes (phase_reference "none"). Use one user, put two antennas '
            "on one 2R2T receiver, or add a fixed reference antenna"
        )
