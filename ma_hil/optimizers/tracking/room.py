"""What is believed of the room now. A surprise is waited out before it is taken for a change."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from ma_hil.geometry import Complexes, Floats, Pose
from ma_hil.loop.observation import Observation, averaged
from ma_hil.optimizers.field.belief import squared
from ma_hil.optimizers.field.model import Model
from ma_hil.optimizers.tracking.memory import KEPT, Memory
from ma_hil.optimizers.tracking.pace import Pace
from ma_hil.optimizers.tracking.samples import Samples, joined, pooled, samples_of
from ma_hil.optimizers.tracking.shadows import SHADOW_S, shadow
from ma_hil.optimizers.tracking.signal_loss import SAME_PLACE

_SUSPECT, _SURPRISE = 4.0, 11.0  # logs of the odds for a change: to listen on, and to believe it
_PATIENCE_S = 10.0  # for a blocker to pass; it grows if one has stayed longer
_FEW, _MIXED = 3, 4.0  # captures that tell no scatter; times the usual one, if some were outliers
_SLIGHT = 0.9  # a change that leaves more of the field is neither waited out nor told
_GAIN_DRIFT = 2e-6  # the variance that a receiver's gain takes on in a second
_UNEQUAL = 1.2  # from this ratio of gains on, it matters which antenna takes which place
_POOLED = 4  # rows, to tell what a surprise is
_UNDONE_WITHIN_S = 90.0
_STRONGER = 8.0  # times the usual power; more than a change leaves at the best places


class News(NamedTuple):
    kind: str  # of the event
    text: str
    rows: tuple[int, int]  # it began between these


@dataclass
class _Doubt:
    since_s: float
    rows: tuple[int, int]  # the last that was as expected, and the first that surely was not
    swept: Samples | None  # what raised it, if that may be the model's own error
    heard: list[Samples] = field(default_factory=list)  # the latest, since they stood still
    sure: bool = False  # whether those have ever been a surprise together


class Room:
    def __init__(self, model: Model, now_s: float, surveyed_s: float) -> None:
        """`surveyed_s` is how long the model took to be measured."""
        self._surveyed_s, self._fastest = surveyed_s, 0.0
        self._owing_until_s = now_s + 4 * surveyed_s
        self.model, self._now_s, self._patience_s = model, now_s, _PATIENCE_S
        antennas, users = len(model.gains), len(model.beliefs)
        self._memories = [Memory(b, model.basis, k, antennas) for k, b in enumerate(model.beliefs)]
        self._gains = model.gains  # as the survey found them
        self.pace = Pace(antennas, users, model.phase == "none")
        self.news: list[News] = []
        self._doubt: _Doubt | None = None
        self._before: list[Memory] = []  # as before the last change, in case that is undone
        self._changed_s = -np.inf
        self._scatters: deque[float] = deque(maxlen=9)
        self._calm_row: int | None = None
        # Poses that were silent once where the model predicts a signal, and since when.
        self._unexpected_fades: list[tuple[Pose, _Doubt]] = []

    @property
    def in_doubt(self) -> bool:
        """If so, the antennas should stand still and listen."""
        return self._doubt is not None

    def leave(self, moved: NDArray[np.bool_]) -> None:
        if moved.any():
            self.pace.leave(moved)
            for memory in *self._memories, *self._before:
                memory.leave(moved)

    def publish(self) -> None:
        """Bring the model up to date."""
        for memory in self._memories:
            memory.publish()
        levels = abs(self._gains * np.mean([memory.gains for memory in self._memories], axis=0))
        self.model.gains = (
            levels + 0j if levels.max() > _UNEQUAL * levels.min() else 1 + 0 * self._gains
        )

    def hear(self, rows: Sequence[Observation], still: NDArray[np.bool_], now_s: float) -> None:
        """The good rows of one step, in which the antennas that are not `still` moved."""
        began_s = self._now_s
        self._wait(now_s)
        rows = rows if not rows or rows[0].sweep else self._steady(rows[0])
        if not rows or not len(
            samples := samples_of(rows, still, self.model, self._gains, self._scatter)
        ):
            return
        self._unexpected_fades = [
            (pose, doubt)
            for pose, doubt in self._unexpected_fades
            if not self._near(pose, rows[0].positions_mm).all()
        ]
        samples = pooled(self._aligned(samples, len(still)))
        powers = np.array([memory.power for memory in self._memories])
        if len(held := samples.only(samples.still)):
            levels = np.array([memory.level for memory in self._memories])
            self.pace.hear(held, levels, powers, averaged(rows[0].measurement) > 1)
        if rows[0].sweep:  # all are taken to be of its end, but the room drifted on the way
            aged = min(self.pace.drift * (now_s - began_s), 1.0)
            samples = replace(samples, noise=samples.noise + aged * powers)
        odds, resting = self._odds(self._memories, samples), still.all()
        if odds <= (0 if self._doubt else _SUSPECT if resting else _SURPRISE):
            self._learn(samples)
            self._dismiss()
        elif self._doubt and resting:
            self._weigh(self._doubt, samples)
        else:
            own_error = not (len(held) and self._odds(self._memories, held) > _SUSPECT)
            since = rows[0].index - 1 if self._calm_row is None else self._calm_row, rows[-1].index
            self._doubt = _Doubt((began_s + now_s) / 2, since, samples if own_error else None)
        if not self._doubt:
            self._calm_row = max(rows[0].index - 1, 0)  # a step may be too short to tell

    def hear_fades(
        self, steps: Sequence[Sequence[Observation]], lost_s: float, lost_row: int, now_s: float
    ) -> None:
        """Update the model with silent rows, once a signal at another pose shows them as fades.

        A fade that the model allows is learned. One that contradicts the model may have been a
        short outage of the transmitter. It counts as a change if the next row contradicts the
        model too, or if the same place is silent for a second time.
        """
        self._wait(now_s)
        everyone = np.ones(len(self._gains), bool)
        last_calm = lost_row - 1 if self._calm_row is None else self._calm_row
        earlier = list(self._unexpected_fades)
        for rows in filter(None, steps):
            at_rest = everyone & (not rows[0].sweep)
            samples = samples_of(rows, at_rest, self.model, self._gains, self._scatter)
            if not len(samples):
                continue
            self.leave(everyone)
            samples = pooled(self._aligned(samples, len(everyone)))
            pose = rows[-1].positions_mm
            first_times = [doubt for place, doubt in earlier if self._near(place, pose).any()]
            if self._odds(self._memories, samples) <= _SUSPECT:
                self._learn(samples)
            elif first_times:
                self._accept_fade(samples, first_times[0])
            else:
                self._doubt = self._doubt or _Doubt(lost_s, (last_calm, lost_row), None)
                self._unexpected_fades.append((pose, self._doubt))
        self.leave(everyone)

    def _accept_fade(self, samples: Samples, doubt: _Doubt) -> None:
        """The model was wrong about this place. Forget as much of it as the samples call for."""
        is_new = doubt.since_s > self._changed_s and self._kept(samples)[0] <= _SLIGHT
        chances = self._forget(samples)
        if is_new:
            self._before = []
            self._changed_s = doubt.since_s
            self.pace.step(chances)
            self._tell("change", "the room changed (a position fell into a fade)", doubt)
        self._doubt = None
        self._learn(samples)

    def _near(self, pose: Pose, other: Pose) -> NDArray[np.bool_]:
        """For each antenna, whether its two positions may lie in the same fade."""
        limit_mm = SAME_PLACE * self.model.grid.geometry.wavelength_mm
        return np.asarray(np.linalg.norm(pose - other, axis=1) < limit_mm)

    @property
    def _scatter(self) -> float:
        return median(self._scatters or [0.0])

    def _steady(self, first: Observation) -> list[Observation]:
        """Of a step at rest. An odd capture may follow; if it was no outlier, the next tell."""
        if (count := averaged(first.measurement)) <= _FEW:
            return [first]
        self._scatters.append(count * first.measurement.estimate_variance)
        return [first] if self._scatters[-1] <= _MIXED * self._scatter else []

    def _wait(self, now_s: float) -> None:
        seconds, self._now_s = max(now_s - self._now_s, 0.0), now_s
        self.pace.wait(seconds)
        if now_s > self._changed_s + _UNDONE_WITHIN_S:
            self._before = []
        # The survey was taken to be of a still room. That is made up for as the drift gets known,
        # and so are the receivers' gains, which drift can mimic.
        drift, fastest = self.pace.drift, self._fastest
        owed = max(drift - fastest, 0) * self._surveyed_s * (now_s < self._owing_until_s)
        self._fastest, mimicked = max(drift, fastest), owed * (self._gains != 1).any()
        for memory in *self._memories, *self._before:
            memory.doubt_gains(min(2 * mimicked, 0.3) + _GAIN_DRIFT * seconds)
            if drift:
                memory.forget(float(np.exp(-drift * seconds - owed - mimicked)))

    def _aligned(self, samples: Samples, antennas: int) -> Samples:
        """With a phase per capture, turn each row to agree with what is expected of it."""
        if self.model.phase != "per_capture":
            return samples
        row = np.cumsum(np.diff(samples.antenna, prepend=antennas) <= 0) - 1
        mean, variance = self._expected(self._memories, samples)
        pull, sure = np.zeros((2, row[-1] + 1, mean.shape[1]), complex)
        np.add.at(pull, row, samples.values.conj() * mean / variance)
        np.add.at(sure, row, squared(mean) / variance)
        unsure = squared(samples.values) / (2 * sure.real[row] + 1) * ~samples.still[:, None]
        values = samples.values * np.exp(1j * np.angle(pull))[row]
        return replace(samples, values=values, noise=samples.noise + unsure)

    @staticmethod
    def _expected(memories: list[Memory], samples: Samples) -> tuple[Complexes, Floats]:
        means, variances = zip(*(memory.expect(samples) for memory in memories), strict=True)
        return np.column_stack(means), np.column_stack(variances)

    def _evidence(self, memories: list[Memory], samples: Samples) -> Floats:
        """(K, changes): the log of the odds of each of `KEPT` against no change."""
        usual = self.pace.usual_steps / self.pace.usual_steps.sum()
        return np.array([memory.evidence(samples) + np.log(usual) for memory in memories])

    def _odds(self, memories: list[Memory], samples: Samples) -> float:
        """The log of the odds for a change, summed over the users that speak for one."""
        return float(np.maximum(logsumexp(self._evidence(memories, samples), axis=1), 0).sum())

    def _learn(self, samples: Samples) -> None:
        for memory in self._memories:
            memory.learn(samples)

    def _dismiss(self) -> None:
        doubt, self._doubt = self._doubt, None
        if doubt and doubt.swept and len(moving := doubt.swept.only(~doubt.swept.still)):
            self._learn(moving)
        elif doubt and doubt.sure:
            seconds = self._now_s - doubt.since_s
            self._tell("passed", f"a disturbance passed after {seconds:.0f} s", doubt)

    def _weigh(self, doubt: _Doubt, samples: Samples) -> None:
        """The surprise is still there."""
        doubt.swept, doubt.heard = None, [*doubt.heard, samples][-_POOLED:]
        if self._before and not self._odds(self._before, samples):
            lasted_s = doubt.since_s - self._changed_s
            self._patience_s = max(self._patience_s, min(1.3 * lasted_s, SHADOW_S))
            self._memories, self._before, self._doubt = self._before, [], None
            self._tell("passed", f"the last change passed after {lasted_s:.0f} s", doubt)
            return self._learn(samples)
        usual = np.array([memory.usual for memory in self._memories])
        heard = pooled(joined(doubt.heard))
        doubt.sure = doubt.sure or self._odds(self._memories, heard) > _SURPRISE
        if not doubt.sure:
            if len(doubt.heard) == _POOLED:
                self._learn(heard)
                self._dismiss()
            return None
        mean, variance = self._expected(self._memories, heard)
        floor = self._scatter / self.model.unit**2 * (self.model.phase == "none")
        wait_s, factors = shadow(heard, mean, variance - heard.noise, usual, floor)
        if factors is None and len(doubt.heard) == _POOLED and self._kept(heard)[0] > _SLIGHT:
            self._doubt = None  # no more than drift, or the model's own error
            self._forget(heard)
            return self._learn(samples)
        if self._now_s < doubt.since_s + (self._patience_s if wait_s is None else wait_s):
            return None
        self._before = [memory.copy() for memory in self._memories]
        self._changed_s, self._doubt = doubt.since_s, None
        level = f"{10 * np.log10(squared(heard.values).sum() / squared(mean).sum() + 1e-12):+.1f}"
        if factors is None:
            self.pace.step(self._forget(heard))
            self._tell("change", f"the room changed ({level} dB at the antennas)", doubt)
        else:
            for memory, factor in zip(self._memories, factors, strict=True):
                memory.scale(factor)
            if wait_s:
                self._tell("change", f"the level changed alike everywhere ({level} dB)", doubt)
        return self._learn(samples)

    def _forget(self, samples: Samples) -> Floats:
        """As much as the samples call for. Returns the chances of each of `KEPT`."""
        for memory, values in zip(self._memories, samples.values.T, strict=True):
            if (stronger := squared(values).mean() / memory.usual) > _STRONGER:  # as if switched on
                memory.scale((stronger / 2) ** 0.5)
                memory.forget(0.0)
        kept, chances, changed = self._kept(samples)
        for memory, so in zip(self._memories, changed, strict=True):
            memory.forget(kept if so else 1.0)
        return chances

    def _kept(self, samples: Samples) -> tuple[float, Floats, NDArray[np.bool_]]:
        """How much a change has left, the chances of each of `KEPT`, and whose fields it met."""
        evidence = self._evidence(self._memories, samples)
        odds = logsumexp(evidence, axis=1)
        changed, usual = odds >= min(odds.max(), 0), np.log(self.pace.usual_steps)
        chances = softmax((evidence[changed] - usual).sum(axis=0) + usual)
        return float(chances @ KEPT), chances, changed

    def _tell(self, kind: str, text: str, doubt: _Doubt) -> None:
        self.news.append(News(kind, text, doubt.rows))
