"""Half of a rig from a rig file, and the other half from a lab's own functions."""

from ma_hil_drivers.own.joining import own_instrument, own_positioner

__all__ = ["own_instrument", "own_positioner"]
