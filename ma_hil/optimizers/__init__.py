"""Optimizers propose poses and are told what was measured. They do no I/O."""

from ma_hil.optimizers.base import FieldMap, Optimizer, Proposals, Task

__all__ = ["FieldMap", "Optimizer", "Proposals", "Task"]
