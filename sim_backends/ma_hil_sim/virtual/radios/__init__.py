"""Virtual radios: Plutos that speak iiod, a GNU Radio stream, and the air between them."""

from ma_hil_sim.virtual.radios.rig import VirtualRadios

__all__ = ["VirtualRadios"]
