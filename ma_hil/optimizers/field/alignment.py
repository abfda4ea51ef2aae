"""Find the factors that make samples agree with one field: capture phases and receiver gains."""

import numpy as np

from ma_hil.geometry import Complexes, Floats

_EQUAL_WEIGHT = 8  # samples


def phases(misfit: Complexes) -> Complexes:
    """Unit factors a that minimise a^H Q a, starting from ones."""
    factors = np.ones(len(misfit), dtype=complex)
    for index, row in enumerate(misfit):  # one at a time, which can undo a gross error
        pull = row[index] * factors[index] - row @ factors
        factors[index] = pull / abs(pull) if pull else factors[index]
    for _ in range(3):  # then all together (Gauss-Newton), which removes slow twists
        turned = factors.conj()[:, None] * misfit * factors
        damped = turned.real + 0.01 * np.eye(len(misfit))
        factors *= np.exp(-1j * np.linalg.solve(damped, turned.imag.sum(axis=1)))
    return factors


def gain_factors(misfit: Complexes, counts: Floats, magnitudes: bool) -> Complexes:
    """The likeliest factor for each receiver's samples: all 1, unless the evidence is strong."""
    # Each receiver starts with a few samples' worth of belief that its gain is like the others'.
    misfit = misfit * counts.sum() / max(misfit.sum().real, 1e-300) + _EQUAL_WEIGHT * np.eye(
        len(counts)
    )
    counts = counts + _EQUAL_WEIGHT
    factors, own = np.ones(len(counts), dtype=complex), misfit.diagonal().real
    for _ in range(20):
        for index, count in enumerate(counts):
            pull = own[index] * factors[index] - misfit[index] @ factors
            size = pull.real if magnitudes else abs(pull)
            size = (size + np.sqrt(size**2 + 4 * own[index] * count)) / (2 * own[index])
            factors[index] = size * (1 if magnitudes else np.exp(1j * np.angle(pull)))
    # A factor common to all belongs to the field.
    factors /= np.exp(np.average(np.log(abs(factors)), weights=counts) + 1j * np.angle(factors[0]))
    evidence = counts.sum() * np.log(counts.sum() / (factors.conj() @ misfit @ factors).real)
    evidence /= 2 if magnitudes else 1  # real samples tell half as much
    return factors if evidence > 3 * (len(counts) + 2) else np.ones_like(factors)
