"""The paper's two plain baselines: the fixed array and random position selection."""

from ma_hil.channel.objectives import rate_of
from ma_hil.geometry import Geometry, Pose
from ma_hil.geometry.poses import fixed_array, nearest_assignment, random_pose
from ma_hil.optimizers.base import Optimizer, Proposals, Task


def random_poses(task: Task, share: float, limits: Geometry | None = None) -> Proposals:
    """The starting pose, which costs no travel, then random ones up to a share of the budget."""
    limits, refused = limits or task.geometry, 0
    if not task.taken:
        yield task.positions_mm
    while task.spent < share and refused < 400:
        taken = task.taken
        yield nearest_assignment(limits, task.positions_mm, random_pose(limits, task.rng))
        refused = refused + 1 if task.taken == taken else 0


class FixedArray(Optimizer):
    """Goes to the centred half-wavelength array, and measures it once."""

    learns_from_history = over_band = True

    def proposals(self) -> Proposals:
        yield self.best()

    def best(self) -> Pose:
        geometry = self.task.geometry
        return nearest_assignment(geometry, self.task.positions_mm, fixed_array(geometry))


class RandomSelection(Optimizer):
    """Measures random poses, and takes the one with the highest estimated sum rate."""

    learns_from_history = over_band = True

    def proposals(self) -> Proposals:
        return random_poses(self.task, 1.0)

    def finish(self) -> Pose:
        task = self.task
        if task.users == 1 or task.band_hz is not None or not task.history:
            return self.best()  # the rate rises with the score
        return max(task.history, key=lambda seen: rate_of(seen.measurement)).commanded_mm
