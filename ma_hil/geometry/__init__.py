"""Regions, poses, clearance and packing. Millimetres in the rig's frame."""

from ma_hil.geometry.regions import (
    LIGHT_MM_S,
    MAX_ANTENNAS,
    Complexes,
    Floats,
    Geometry,
    Pose,
    where,
)

__all__ = ["LIGHT_MM_S", "MAX_ANTENNAS", "Complexes", "Floats", "Geometry", "Pose", "where"]
