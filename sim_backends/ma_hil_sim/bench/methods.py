"""The methods that the benchmark compares, with the general-purpose tools a user might try."""

import queue
import threading
import warnings
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from ma_hil.channel.objectives import channel_of, sum_rate
from ma_hil.geometry import Floats, Pose
from ma_hil.geometry.poses import random_pose
from ma_hil.loop.observation import Observation
from ma_hil.optimizers import Optimizer, Proposals
from ma_hil.optimizers.baselines import RandomSelection, random_poses
from ma_hil.optimizers.repair import repair
from ma_hil_sim.bench.rasters import Raster, SweptRaster
from ma_hil_sim.bench.studies import TRACKED_S


class _BlackBox(RandomSelection):
    """Starts, as ZO-AdaMM does, from the best of random candidates. It works in wavelengths."""

    candidate_share, radius = 0.55, 0.25

    def legal(self, wavelengths: Floats) -> Pose:
        geometry = self.task.geometry
        pose = geometry.project(wavelengths.reshape(-1, 2) * geometry.wavelength_mm)
        return repair(pose, geometry, self.task.rng)

    def start(self) -> Floats:
        return self.finish().ravel() / self.task.geometry.wavelength_mm

    @staticmethod
    def loss(seen: Observation | None) -> float:
        if seen is None:
            return 0.0
        return -float(sum_rate(channel_of(seen.measurement), seen.measurement.noise_power))


class Cobyqa(_BlackBox):
    """scipy's COBYQA, restarted whenever it converges. It calls back, so it runs in a thread."""

    def proposals(self) -> Proposals:
        yield from random_poses(self.task, self.candidate_share)
        asked: queue.SimpleQueue[Floats | Exception] = queue.SimpleQueue()
        told: queue.SimpleQueue[float | None] = queue.SimpleQueue()
        geometry = self.task.geometry
        low, high = (
            edge.ravel() / geometry.wavelength_mm for edge in (geometry.low_mm, geometry.high_mm)
        )

        def objective(point: Floats) -> float:
            asked.put(point.copy())
            if (value := told.get()) is None:
                raise InterruptedError
            return value

        def solve() -> None:
            options = {"initial_tr_radius": self.radius, "final_tr_radius": 0.01}
            try:
                while True:
                    minimize(
                        objective,
                        self.start(),
                        method="COBYQA",
                        bounds=Bounds(low, high),
                        options=options,
                    )
            except Exception as error:
                asked.put(error)

        threading.Thread(target=solve, daemon=True).start()
        try:
            while not isinstance(point := asked.get(), Exception):
                seen = yield self.legal(point)
                if self.task.spent >= 1:
                    return
                told.put(self.loss(seen))
            raise point
        finally:
            told.put(None)


class CmaEs(_BlackBox):
    """CMA-ES from the `cma` package."""

    radius = 0.12

    def proposals(self) -> Proposals:
        with warnings.catch_warnings(action="ignore"):
            import cma

        yield from random_poses(self.task, self.candidate_share)
        rng = self.task.rng
        options = {
            "verbose": -9,
            "seed": np.nan,
            "randn": lambda *shape: rng.standard_normal(shape),
        }
        strategy = cma.CMAEvolutionStrategy(self.start(), self.radius, options)
        while True:
            points, losses = strategy.ask(), []
            for point in points:
                losses.append(self.loss((yield self.legal(point))))
            strategy.tell(points, losses)


class Bayesian(_BlackBox):
    """A Gaussian process of the rate and its upper confidence bound, by `bayesian-optimization`."""

    candidates = 10

    def proposals(self) -> Proposals:
        from bayes_opt import BayesianOptimization
        from bayes_opt.acquisition import UpperConfidenceBound
        from sklearn.gaussian_process.kernels import Matern, WhiteKernel

        class Bound(UpperConfidenceBound):
            def suggest(self, *given: Any, **named: Any) -> Any:
                # A tenth of the default effort still tries a point every eighth of a wavelength.
                named.update(n_random=1000, n_smart=1)
                return super().suggest(*given, **named)

        task, geometry = self.task, self.task.geometry
        edges = np.stack([geometry.low_mm.ravel(), geometry.high_mm.ravel()], axis=1)
        self._model = model = BayesianOptimization(
            None,
            {f"x{n:03}": tuple(edge / geometry.wavelength_mm) for n, edge in enumerate(edges)},
            Bound(),
            random_state=int(task.rng.integers(2**32)),
            verbose=0,
            allow_duplicate_points=True,
        )
        # The default kernel takes every reading as exact.
        kernel = Matern(0.3, (0.15, 2), nu=2.5) + WhiteKernel(0.1, (1e-3, 1))
        model.set_gp_params(kernel=kernel, n_restarts_optimizer=0)
        pose = task.positions_mm
        while True:
            if seen := (yield pose):
                point = seen.commanded_mm.ravel() / geometry.wavelength_mm
                with redirect_stdout(None):  # it announces every repeat
                    model.register(point, -self.loss(seen))
            if len(task.history) < self.candidates:
                pose = random_pose(geometry, task.rng)
            else:
                pose = self.legal(np.array(list(model.suggest().values())))

    def finish(self) -> Pose:
        """The measured pose that the process rates highest, which discounts luck with the noise."""
        if len(self.task.history) < self.candidates:
            return super().finish()
        rates = self._model.predict([known["params"] for known in self._model.res])
        return self.task.history[int(np.argmax(np.asarray(rates)))].commanded_mm


@dataclass(frozen=True)
class Method:
    label: str
    optimizer: str | type[Optimizer] | None  # None: `track`, or the bound that sees the truth
    options: dict[str, Any] = field(default_factory=dict)
    extra: tuple[str, str] | None = None  # the extra of ma-hil that it needs, and a module of that
    again_s: float | None = None  # in a room that changes: the time from one search to the next


_PUBLISHED = {"relax_spacing": True, "keep_best": False}
_RUNNING = {"candidate_share": 0.05}
METHODS = {
    "bound": Method("upper bound", None),
    "field": Method("field", "field"),
    "field-stopping": Method("field, stopping to measure", "field", {"in_motion": False}),
    "csi": Method("CSI (OMP, PSO)", "csi"),
    "zo-adamm": Method("ZO-AdaMM on a rig", "zo-adamm"),
    "zo-published": Method("ZO-AdaMM as published", "zo-adamm", _PUBLISHED),
    "random": Method("random", "random"),
    "cobyqa": Method("COBYQA", Cobyqa),
    "cma": Method("CMA-ES", CmaEs, extra=("cma", "cma")),
    "bayes": Method("Bayesian optimization", Bayesian, extra=("bayes", "bayes_opt")),
    "raster": Method("raster", Raster),
    "swept-raster": Method("swept raster", SweptRaster),
    "track": Method("track", None),
    "stay": Method("search once and stay", "field", again_s=TRACKED_S),
    "again-60": Method("search every 60 s", "field", again_s=60),
    "again-120": Method("search every 120 s", "field", again_s=120),
    "zo-running": Method("ZO-AdaMM left running", "zo-adamm", _RUNNING, again_s=TRACKED_S),
    "fixed": Method("fixed array", "fixed"),
}
REFERENCES = ("bound", "fixed")  # they define a share, and depend on no budget


def installed(method: str) -> bool:
    extra = METHODS[method].extra
    return extra is None or find_spec(extra[1]) is not None
