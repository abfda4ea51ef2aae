"""The true levels of a simulator, by formulas that share no code with the product."""

import numpy as np

from ma_hil.rig.loading import rig_from


def simulator(phase, users, power_dbm, antennas=4, **more):
    """The paper's scenario."""
    geometry = {"frequency_hz": 5e9, "antennas": antennas, "region_mm": [-120, 120, -120, 120]}
    table = {"users": users, "transmit_power_dbm": power_dbm, "phase_reference": phase}
    return rig_from({"geometry": geometry | {"min_spacing_mm": 15}, "simulator": table | more})


def rate_of(channel, noise_power):
    """The sum rate behind the MMSE combiner, for channels (..., M, K)."""
    gram = channel.conj().swapaxes(-1, -2) @ channel / noise_power + np.eye(channel.shape[-1])
    return -np.log2(np.linalg.inv(gram).diagonal(axis1=-2, axis2=-1).real).sum(axis=-1)


def true_level(platform, pose=None):
    """The sum rate and the total power in dBm, by default where the antennas stand."""
    channel = platform.channel(platform.positions() if pose is None else np.array(pose), 5e9)
    return rate_of(channel, platform.noise_power), 10 * np.log10((abs(channel) ** 2).sum())


def covers(interval, truth):
    low, high = interval
    return (low is None or low <= truth) and (high is None or truth <= high)
