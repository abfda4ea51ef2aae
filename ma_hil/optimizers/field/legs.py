"""Which leg to sweep next: the one that settles most about the likely best places, per second."""

import numpy as np

from ma_hil.geometry import Floats, Pose
from ma_hil.motion import Sweep
from ma_hil.optimizers.field.belief import squared
from ma_hil.optimizers.field.choice import Chooser
from ma_hil.safety.routing import is_clear

_ALONG = (np.arange(8) + 0.5) / 8  # where along a leg its worth is taken
_LENGTHS = np.array([0.3, 0.7, 1.3, 2.2])  # wavelengths
_MOST_ENDS = 120  # per antenna and length


class LegChooser(Chooser):
    def next_legs(
        self, speed_mm_s: float, sample_s: float, shortest_s: float, home: Pose, left_s: float
    ) -> list[Sweep]:
        """One of each length, the best first. After each, the antennas can still get `home`."""
        model, motion, here = self._model, self._task.motion, self._task.positions_mm
        targets, weights = self._targets()
        waves, variance = model.basis.at(model.grid.points_mm[targets]), model.variances()
        spread = variance + [[belief.noise] for belief in model.beliefs]
        links = np.array([belief.covariance(targets, waves) for belief in model.beliefs])
        # The share of a target's variance that one sample at a cell explains; as odds, which add.
        told = squared(links) / (variance[:, targets, None] * spread[:, None] + 1e-30)
        odds = (told / np.maximum(1 - told, 0.01)).reshape(-1, told.shape[2]).T
        odds, worth = (
            np.ascontiguousarray(odds, np.float32),
            (weights * variance[:, targets]).ravel(),
        )
        ramp_s, choices = speed_mm_s / motion.acceleration_mm_s2, []
        still = self._phase_hold(here).min(axis=1).argmax() if model.phase == "per_capture" else -1
        for length_mm in _LENGTHS * model.grid.geometry.wavelength_mm:
            seconds = max(float(motion.travel_s(length_mm, speed_mm_s)), shortest_s)
            ways = self._ways(length_mm, home, left_s - seconds)
            ways.pop(int(still), None)  # it tells each capture's phase
            value, ends = self._best_ends(ways, odds, seconds / sample_s, worth)
            if far_mm := np.hypot(*(ends - here).T).max():
                slowed = far_mm / max(seconds - ramp_s, seconds / 2)  # so as to take that time
                leg = Sweep(here, ends, min(speed_mm_s, slowed))
                choices.append((value / motion.sweep_s(leg), leg))
        return [leg for _, leg in sorted(choices, key=lambda choice: -choice[0])]

    def _ways(self, length_mm: float, home: Pose, left_s: float) -> dict[int, Floats]:
        """By antenna, the points where its leg may end."""
        grid, task, ways = self._model.grid, self._task, {}
        for antenna, (start, goal) in enumerate(zip(task.positions_mm, home, strict=True)):
            ends = grid.points_mm[grid.allowed[antenna]]
            ends = ends[np.hypot(*(ends - start).T) <= length_mm]
            ends = ends[task.motion.travel_s(np.hypot(*(ends - goal).T)) <= left_s]
            if not len(ends):
                return {}
            ways[antenna] = task.rng.permutation(ends)[:_MOST_ENDS]
        return ways

    def _best_ends(
        self, ways: dict[int, Floats], odds: Floats, samples: float, worth: Floats
    ) -> tuple[float, Pose]:
        """One antenna after another, each counting on what the ones before will have learned."""
        grid, here = self._model.grid, self._task.positions_mm
        added = {}
        for antenna, ends in ways.items():
            passed = here[antenna] + _ALONG[:, None, None] * (ends - here[antenna])
            added[antenna] = samples * odds[grid.nearest(passed)].mean(axis=0)
        pose, gained = here.copy(), np.zeros(len(worth), np.float32)
        while added:
            values = {a: (1 - 1 / (1 + gained + own)) @ worth for a, own in added.items()}
            antenna = max(values, key=lambda a: values[a].max())
            own = added.pop(antenna)
            for choice in np.argsort(-values[antenna])[:30]:
                pose[antenna] = ways[antenna][choice]
                if is_clear(here, pose, self._task.geometry):
                    gained += own[choice]
                    break
            else:
                pose[antenna] = here[antenna]
        return float((1 - 1 / (1 + gained)) @ worth), pose
