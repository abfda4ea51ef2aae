"""What interpolation costs, and how honest its error is on measured maps.

python -m tests.benchmarks.interpolation [MAP.csv FREQUENCY_HZ]...
"""

import resource
import sys
import time
from pathlib import Path

import numpy as np

from ma_hil.channel.interpolation import Interpolator
from ma_hil.geometry import LIGHT_MM_S
from ma_hil_sim.samples import read_samples


def cost(powers):
    """100,000 samples over 35 x 35 wavelengths, onto a grid of a tenth of one."""
    points, grid = (
        np.stack(np.meshgrid(np.linspace(0, 35, along), np.linspace(0, 35, rows)), -1).reshape(
            -1, 2
        )
        for along, rows in ((568, 176), (351, 351))
    )
    values = np.cos(points @ [[3.0], [4.0]])
    began = time.process_time()
    Interpolator(points, values**2 if powers else values, 1.0, powers)(grid)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"powers={powers}: {time.process_time() - began:.1f} s, {megabytes:.0f} MB at most")


def held_out(path, hertz):
    """Each fifth of the samples is predicted from the rest."""
    samples, errors, stated = read_samples(path, hertz), [], []
    for points, values in samples.users.values():
        values = values if samples.coherent else abs(values) ** 2
        values = values / (np.mean(abs(values) ** 2) ** 0.5 if samples.coherent else values.mean())
        fifths = np.random.default_rng(0).permutation(len(points)) % 5
        for out in fifths == np.arange(5)[:, None]:
            known = points[~out], values[~out, None]
            found = Interpolator(*known, LIGHT_MM_S / hertz, not samples.coherent)(points[out])
            errors.append(abs(found.values[:, 0] - values[out]))
            stated.append(np.hypot(found.std, found.scatter)[:, 0])
    error, over = np.concatenate(errors), np.concatenate(errors) / np.concatenate(stated)
    known = ~np.isnan(error)
    print(f"{path.name}: {known.mean():.0%} predicted")
    if known.any():
        error_db, over = 10 * np.log10(np.mean(error[known] ** 2)), over[known]
        print(f"  error {error_db:.1f} dB, {np.mean(over**2) ** 0.5:.2f} times the stated")
        print(f"  {np.mean(over > 3):.1%} are beyond three times that")


if __name__ == "__main__":
    for name, frequency in zip(sys.argv[1::2], sys.argv[2::2], strict=True):
        held_out(Path(name), float(frequency))
    if not sys.argv[1:]:
        cost(powers=False)
        cost(powers=True)
