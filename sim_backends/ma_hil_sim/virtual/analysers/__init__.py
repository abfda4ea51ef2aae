"""Virtual network analysers, each behind its own wire protocol."""

from ma_hil_sim.virtual.analysers.rig import VirtualAnalyser

__all__ = ["VirtualAnalyser"]
