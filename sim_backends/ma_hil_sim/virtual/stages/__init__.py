"""Virtual stage boards that speak their firmware's protocol, and record where they truly go."""

from ma_hil_sim.virtual.stages.rig import VirtualStages

__all__ = ["VirtualStages"]
