"""ZO-AdaMM: Algorithms 1 to 3 of the paper.

Unlike the text, it always improves the objective (Algorithm 3 as printed climbs the MSE), keeps
its probes inside the region, and by default keeps the spacing at every pose.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from ma_hil.geometry import Floats, Pose
from ma_hil.geometry.packing import distances
from ma_hil.loop.observation import Observation
from ma_hil.optimizers.base import Optimizer, Proposals, Task
from ma_hil.optimizers.baselines import random_poses
from ma_hil.optimizers.repair import repair
from ma_hil.rig.table import Table


class ZoAdammOptions(Table):
    step_wavelengths: float = Field(default=0.02, gt=0, le=10)
    """Step size, alpha."""
    mu_wavelengths: float = Field(default=0.25, gt=0, le=10)
    """Length of the probe that estimates the gradient."""
    beta1: float = Field(default=0.9, ge=0, lt=1)
    """Memory of the first moment."""
    beta2: float = Field(default=0.99, ge=0, lt=1)
    """Memory of the second moment."""
    candidate_share: float = Field(default=0.4, ge=0, le=1)
    """Fraction of the budget spent on random starting candidates."""
    directions: Literal["sphere", "coordinate"] = "sphere"
    """Probe along a random unit vector, or along one coordinate of one antenna."""
    keep_best: bool = True
    """Unlike the paper, end at the best positions measured if clearly above the last iterate."""
    relax_spacing: bool = False
    """As published: ignore the spacing, then repair on a grid. Only where nothing can collide."""
    stop_wavelengths: float | None = Field(default=None, gt=0)
    """Stop once no antenna has moved this far in `stop_iterations`. Default: use the budget."""
    stop_iterations: int = Field(default=10, ge=1, le=100_000)
    """Window of the stop rule."""


class ZoAdamm(Optimizer):
    Options = ZoAdammOptions
    options: ZoAdammOptions
    learns_from_history = over_band = True

    def __init__(self, task: Task, options: ZoAdammOptions) -> None:
        super().__init__(task, options)
        self._limits = task.geometry
        if options.relax_spacing:
            self._limits = replace(task.geometry, min_spacing_mm=0.0)
        self._free = task.geometry.high_mm > task.geometry.low_mm  # a slide has one free axis
        self._directions = self._draw_directions()
        self._iterate: Pose | None = None
        self._scores: deque[float] = deque(maxlen=20)  # of the latest iterates

    def proposals(self) -> Proposals:
        yield from random_poses(self.task, self.options.candidate_share, self._limits)
        yield from self._descend(super().best())

    def best(self) -> Pose:
        pose = super().best()
        if self._iterate is not None and not (self.options.keep_best and self._left_behind()):
            pose = self._iterate
        # Its own generator, so that asking does not change the search.
        return repair(pose, self.task.geometry, np.random.default_rng(self.task.taken))

    def _left_behind(self) -> bool:
        """Whether some measured pose beats the last iterates by more than their scatter."""
        scores = np.array(self._scores)
        scatter = np.median(np.abs(np.diff(scores))) if len(scores) > 1 else 0.0
        leader = self.task.leader
        return leader is not None and bool(leader.score > scores[-3:].mean() + 1.5 * scatter)

    def _descend(self, pose: Pose) -> Proposals:
        options, wavelength = self.options, self._limits.wavelength_mm
        first, second = np.zeros_like(pose), np.zeros_like(pose)
        recent = deque([pose], maxlen=options.stop_iterations + 1)
        steps = 0
        while True:
            centre = yield pose
            if centre is None:  # refused or flagged: go on from somewhere that works
                pose = self._probe(self.task.positions_mm)
                continue
            probe = yield self._probe(pose)
            if probe is None:
                continue
            gradient = self._gradient(centre, probe)
            steps += 1
            first = options.beta1 * first + (1 - options.beta1) * gradient
            second = options.beta2 * second + (1 - options.beta2) * gradient**2
            mean = first / (1 - options.beta1**steps)
            spread = np.sqrt(second / (1 - options.beta2**steps))
            # No epsilon in the divisor: it would tie the step to the scale of the powers.
            direction = np.divide(mean, spread, out=np.zeros_like(mean), where=spread > 0)
            pose = self._toward(pose, pose + options.step_wavelengths * wavelength * direction)
            self._iterate = pose
            self._scores.append(centre.score)
            recent.append(pose)
            if options.stop_wavelengths and len(recent) == recent.maxlen:
                moved = np.linalg.norm(np.array(recent) - pose, axis=2).max()
                if moved < options.stop_wavelengths * wavelength:
                    return

    def _gradient(self, centre: Observation, probe: Observation) -> Floats:
        """The two-point estimate, along the displacement that the stage really made."""
        shift = (probe.positions_mm - centre.positions_mm) * self._free
        length = float((shift**2).sum())
        if length == 0:
            return shift
        # Powers as small as 1e-200 would vanish when squared; any fixed unit does.
        unit = abs(self.task.history[0].score) or abs(centre.score) or 1.0
        return float(self._free.sum()) * (probe.score - centre.score) / unit * shift / length

    def _probe(self, pose: Pose) -> Pose:
        """A legal pose about mu away. Against a limit, the direction is drawn again."""
        mu = self.options.mu_wavelengths * self._limits.wavelength_mm
        probe = pose
        for _ in range(10 if self._free.any() else 0):
            probe = self._toward(pose, pose + mu * next(self._directions))
            if np.linalg.norm(probe - pose) > mu / 2:
                break
        return probe

    def _draw_directions(self) -> Iterator[Floats]:
        """Uniform unit vectors, drawn a whole basis at a time so that none is wasted on another."""
        rng, size = self.task.rng, int(self._free.sum())
        while True:
            basis = rng.permutation(np.eye(size))
            if self.options.directions == "sphere":
                basis = np.linalg.qr(rng.standard_normal((size, size)))[0]
            for vector in basis:
                direction = np.zeros(self._free.shape)
                direction[self._free] = rng.choice((-1, 1)) * vector
                yield direction

    def _toward(self, pose: Pose, wanted: Pose) -> Pose:
        """Project into the regions. An antenna that would break another limit stays where it is."""
        wanted = self._limits.project(wanted)
        while True:
            crowded = distances(wanted).min(axis=1) < self._limits.min_spacing_mm
            blocked = (crowded | self._limits.kept_out(wanted)) & (wanted != pose).any(axis=1)
            if not blocked.any():
                return wanted
            wanted[blocked] = pose[blocked]
