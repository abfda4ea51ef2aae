"""Where to measure next: where it settles most about the likely best places, for its rig time."""

import numpy as np

from ma_hil.geometry import Complexes, Floats, Pose
from ma_hil.geometry.poses import nearest_assignment, random_pose
from ma_hil.optimizers.base import Task
from ma_hil.optimizers.field.belief import squared
from ma_hil.optimizers.field.model import Model
from ma_hil.optimizers.field.places import Indices
from ma_hil.optimizers.field.ways import Ways
from ma_hil.optimizers.placement import exchange
from ma_hil.safety.routing import is_clear

_PHASE_SNR = 6.0  # fixes a phase to about 17 degrees
# What one of a count of measurements is worth, in times the travel of half a wavelength.
_PRICE_CLEAN, _PRICE_NOISE = 0.6, 10.0
_MEMORY = 0.3  # the share of its weight that a target keeps from one measurement to the next


class Chooser:
    def __init__(self, model: Model, task: Task) -> None:
        self._model, self._task, geometry = model, task, model.grid.geometry
        self._daring = 1.0
        self._weights = np.zeros((len(model.beliefs), len(model.grid.points_mm)))
        # Against the clock, a gap among the targets costs a long way back, so there are more.
        count = max((96 if task.time_budget_s else 32) // geometry.antennas, 2)
        self._hopefuls = np.array([random_pose(geometry, task.rng) for _ in range(count)])

    def next_pose(self) -> Pose:
        model, task = self._model, self._task
        targets, weights = self._targets()
        if not task.time_budget_s:
            targets, weights = self._steadied(targets, weights)
        pose = self._pick(targets, weights, self._suspects())
        if (
            pose is not None
            and model.phase == "per_capture"
            and self._phase_hold(pose).sum(0).min() < _PHASE_SNR
        ):
            # Too little is known there to find the capture's phase: one antenna stays, and tells.
            antenna = int(self._phase_hold(task.positions_mm).min(axis=1).argmax())
            pose = self._pick(
                targets, weights, {antenna: int(model.grid.nearest(task.positions_mm)[antenna])}
            )
        return random_pose(model.grid.geometry, task.rng) if pose is None else pose

    def _targets(self) -> tuple[Indices, Floats]:
        """Cells that are best in some possible fields (Thompson sampling), and weights (K, T)."""
        model, beliefs, task = self._model, self._model.beliefs, self._task
        # Towards the end, only the likelier places are still worth a look.
        bold = self._daring * (1 if task.time_budget_s else 1 - task.spent / 2)
        fields = np.stack([b.draw(task.rng, len(self._hopefuls), bold) for b in beliefs], axis=1)
        fields /= np.sqrt(model.noise_power)
        self._hopefuls = exchange(model.grid, fields, self._hopefuls, 1, model.levels)[0]
        targets, votes = np.unique(model.grid.nearest(self._hopefuls), return_counts=True)
        # If all possible fields agree, the budget is better spent on doubting the model.
        settled = len(targets) <= min(2 * len(model.gains), votes.sum() / 3)
        self._daring = min(self._daring * 1.3, 10) if settled else max(self._daring / 1.1, 1)
        # How much the sum rate, squared, moves with an error in each user's field.
        power = np.array([[max(b.power - b.noise, 0.1 * b.noise)] for b in beliefs])
        sway = power / (model.noise_power + 2 * len(model.gains) * power) ** 2
        doubt = (sway * model.variances()[:, targets]).sum(axis=0) + 1e-300
        return targets, sway * votes / np.sqrt(doubt)

    def _steadied(self, targets: Indices, weights: Floats) -> tuple[Indices, Floats]:
        """Few fields are drawn at a time, and to chase the luck of each draw is a long way."""
        self._weights *= _MEMORY
        self._weights[:, targets] += weights / weights.max()
        total = self._weights.sum(axis=0)
        heaviest = np.argsort(-total, kind="stable")[: self._hopefuls[..., 0].size]
        heaviest = heaviest[total[heaviest] > 0]
        return heaviest, self._weights[:, heaviest]

    def _suspects(self) -> dict[int, int]:
        """An antenna that read something startling and strong goes there again, to confirm it."""
        places, visits = self._model.places, {}
        for belief in self._model.beliefs:
            for sample in np.flatnonzero(
                (belief.trust < 1) & (squared(belief.values) > belief.power)
            ):
                antenna, place = int(places.antenna[sample]), places.place[sample]
                there = (places.place == place) & (places.antenna == antenna)
                cells = np.flatnonzero(places.at_cell == place)
                if len(cells) and there.sum() < 3 and (belief.trust[there] < 1).all():
                    visits[antenna] = int(cells[0])
        return visits

    def _phase_hold(self, pose: Pose) -> Floats:
        """(M, K): how well each antenna's reading would fix each user's phase, as an SNR."""
        model, cells = self._model, self._model.grid.nearest(pose)
        noise = np.array([[belief.noise] for belief in model.beliefs])
        return np.transpose(
            squared(model.means()[:, cells]) / (model.variances()[:, cells] + noise)
        )

    def _price_s(self) -> float:
        """A weak signal needs every measurement where it tells most; a strong one has to spare."""
        model = self._model
        noisy = np.mean([min(belief.noise / belief.power, 1) for belief in model.beliefs])
        hop_s = self._task.motion.travel_s(model.grid.geometry.wavelength_mm / 2)
        return float(hop_s * (_PRICE_CLEAN + _PRICE_NOISE * noisy**2))

    def _pick(self, targets: Indices, weights: Floats, staying: dict[int, int]) -> Pose | None:
        """One antenna after another, each counting on what the ones before will have learned."""
        model, grid, task = self._model, self._model.grid, self._task
        here, motion = task.positions_mm, task.motion
        weights = (weights / weights.max())[:, None].astype(np.float32)
        waves = model.basis.at(grid.points_mm[targets])
        links = np.array([belief.covariance(targets, waves) for belief in model.beliefs])
        spread = model.variances() + [[belief.noise] for belief in model.beliefs]
        seconds = motion.travel_s(np.linalg.norm(grid.points_mm - here[:, None], axis=2))
        dwell, longest = motion.settle_s + motion.capture_s + 1e-3, 0.0
        if not task.time_budget_s:
            dwell += self._price_s()
        ways = Ways(here, grid.points_mm, 0 if motion.in_turn else grid.geometry.min_spacing_mm)
        pose, free = here.copy(), grid.allowed.copy()
        learned: list[Complexes] = []
        for turn in range(len(here)):
            worth = ((weights @ squared(links))[:, 0] / spread).sum(axis=0) + 1e-300
            # Antennas travel together, so a way no longer than the longest is free. One that
            # is blocked must wait its turn, and may have to go round.
            cost = np.where(ways.blocked, 2 * (longest + seconds), np.maximum(seconds, longest))
            value = free * worth / (dwell + cost)
            antenna, cell = divmod(int(value.argmax()), value.shape[1])
            if turn < len(staying) and free[list(staying.items())[turn]]:
                antenna, cell = list(staying.items())[turn]
            if not free[antenna, cell]:
                return None
            pose[antenna], longest = grid.points_mm[cell], max(longest, seconds[antenna, cell])
            free &= ~grid.crowded_by(pose[antenna])
            free[antenna] = False
            if turn + 1 < len(here):
                ways.take(antenna, cell)
                wave = model.basis.at(pose[[antenna]])
                link = np.vstack([b.covariance(np.array([cell]), wave) for b in model.beliefs])
                link -= sum(earlier * earlier[:, [cell]].conj() for earlier in learned)
                learned.append(link / np.sqrt(spread[:, [cell]], dtype=np.float32))
                links -= learned[-1][:, targets, None].conj() * learned[-1][:, None]
                spread = np.maximum(spread - squared(learned[-1]), 1e-6 * spread)
        near = pose if staying else nearest_assignment(grid.geometry, here, pose)
        return next((p for p in (near, pose) if is_clear(here, p, grid.geometry)), near)
