"""The `field` optimizer: it learns each user's field, and places the antennas on that."""

from ma_hil.optimizers.field.optimizer import FieldOptimizer

__all__ = ["FieldOptimizer"]
