"""What takes a rig's place in a dry run. The core finds it through an entry point."""

from dataclasses import replace
from functools import partial

import numpy as np

from ma_hil.motion import Lag
from ma_hil.platform import AntennaPlatform
from ma_hil.rig.loading import document_of
from ma_hil.rig.model import LocalRig, SimulatorTable
from ma_hil.rig.origin import opened_from
from ma_hil.safety.sweeps import has_sweep
from ma_hil.safety.virtual_array import VirtualArray, enclosing, with_antennas
from ma_hil_sim.channel import room_for
from ma_hil_sim.platform import SimulatedPlatform
from ma_hil_sim.rig import simulate


def stand_in(rig: LocalRig | AntennaPlatform, seed: int) -> AntennaPlatform:
    """A simulator with the same limits and motion. An open platform is only asked where it is."""
    if isinstance(rig, LocalRig):
        platform = simulate(rig, seed)
        if stages := document_of(rig).get("stage"):
            given = [stage.get("lag_s") is not None for stage in stages]
            with_antennas(platform, 1).lag = _exact_lag(given)
        return platform
    real = with_antennas(rig, 1)
    if type(real) is SimulatedPlatform:
        twin = replace(real, room_ahead_s=real.room_time_s)
    else:
        twin = _like(rig, real, seed)
    twin.restore(0, np.array(real.positions(), dtype=float)[: twin.geometry.antennas], None)
    if type(real).tune is AntennaPlatform.tune:  # it refuses other frequencies, and opens nothing
        vars(twin)["tune"] = partial(AntennaPlatform.tune, twin)
    twin.sweep_limit_mm_s = real.sweep_limit_mm_s
    if isinstance(real.lag, Lag):
        twin.lag = _exact_lag(real.lag.known.tolist())
    if not has_sweep(real):
        vars(twin).update(sweep=None, no_sweep=real.no_sweep)
    if not rig.motion.in_turn:
        return twin
    array = VirtualArray(twin, rig.geometry)
    array.move(rig.positions())
    return array


def _exact_lag(known: list[bool]) -> Lag:
    """A simulator has no lag. It still sweeps the calibration where the real rig would."""
    zeros = np.zeros(len(known))
    pairs = np.zeros((len(known), 2))
    return Lag(zeros, zeros, pairs, pairs, np.array(known))


def _like(rig: AntennaPlatform, real: AntennaPlatform, seed: int) -> SimulatedPlatform:
    table, opened = SimulatorTable(users=rig.users or 1), opened_from(rig)
    if opened and isinstance(opened.rig, LocalRig):
        table = opened.rig.stand_in()
    room = room_for(table, seed, real.geometry.frequency_hz)
    return SimulatedPlatform(
        room.paths,
        enclosing(real.geometry) if real.motion.in_turn else real.geometry,
        10 ** (table.noise_dbm / 10),
        seed,
        replace(real.motion, in_turn=False),
        real.phase_reference,
        table.pilots,
        may_overlap=real.may_overlap,
        trace_frequencies_hz=real.trace_frequencies_hz,
        room=room,
    )
