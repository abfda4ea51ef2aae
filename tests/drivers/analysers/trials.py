"""One seeded job on virtual stages and a faulty analyser, judged by the true channel."""

import random
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from ma_hil import DeviceError, open_campaign, optimize, resume, run_scan
from ma_hil.rig.loading import rig_from
from ma_hil_sim.virtual.bench import VirtualBench
from tests.drivers.analysers.bench import BINARY, FAMILIES, HISLIP, SCPI, VXI11, document, panel

WAVELENGTH_MM, SOURCE = 122.4, 10**0.5


@dataclass
class Outcome:
    driver: str
    faults: list[str]  # those that struck
    ending: str
    good: int  # traces logged as good
    moving: int  # of those, taken in motion
    wrong: int  # of those, not of the logged position
    blurred: int  # of the good ones, right only as a mean over the allowed smear
    restored: bool


@contextmanager
def staged(driver, scale=100, seed=0, stage="grbl", array=False, **keys):
    """The bench, a rig that points at it, and the operator's word on where the antenna is."""
    keys.setdefault("simulator", {"noise_dbm": -110})  # so a fraction of a millimetre shows
    whole = document(driver, **keys) | {
        "backend": "hardware",
        "stage": {"driver": stage, "port": "CHANGE-ME", "homing": "manual"},
        "motion": {"settle_s": 0.05, "virtual_array": array, "acceleration_mm_s2": 1000},
        "run": {"verify": 1},
    }
    whole["stage"] |= {"lag_s": 0.0} if stage == "grbl" else {}
    whole["geometry"]["regions_mm"] = [[10, 110, 10, 50]] * (1 + array)
    with VirtualBench(rig_from(whole), scale, seed=seed) as bench:
        yield bench, rig_from(bench.document), bench.stages.positions_mm


def is_wrong(bench, campaign, row, sharp=False):
    """At rest, any point that the noise does not explain. In motion, a channel that belongs
    more than 1/50 wavelength away, or a point that belongs more than 1/10 away.

    The mean of sweeps at two places is the value at no one place, so an average may also be such
    a mean, within the allowed smear. `sharp` does not grant that."""
    band, pose = campaign.trace_frequencies_hz, campaign.positions_mm[row]
    truth, noise = bench.analyser.truth, 6 * np.sqrt(campaign.estimate_variance[row])
    hertz = campaign.frequency_hz[row : row + 1]
    if not campaign.sweep[row]:
        return bool(
            abs(campaign.traces[row] - truth(pose, band)).max() > noise
            or abs(campaign.channel[row] - truth(pose, hertz)).max() > noise
        )
    # The search below is along the way alone, and a carriage runs a few motor steps beside it.
    noise += 2 * np.pi * 0.05 / WAVELENGTH_MM * abs(campaign.traces[row]).max()
    heading = np.array([1.0, 0.0])  # of a raster's rows

    def miss(values, frequencies, reach_mm, aside_mm):
        way = pose + np.linspace(-reach_mm, reach_mm, 801)[:, None, None] * heading
        ends = {-aside_mm, aside_mm}
        along = [[bench.channel(way + mm * heading, hz) for hz in frequencies] for mm in ends]
        return abs(np.mean(along, axis=0) / SOURCE - values[:, None]).min(axis=1).max()

    averaged = campaign.metadata["settings"]["analyser"]["averages"] > 1 and not sharp
    return all(
        miss(campaign.channel[row][None], hertz, WAVELENGTH_MM / 50, aside_mm) > noise
        or miss(campaign.traces[row], band, WAVELENGTH_MM / 10 - aside_mm, aside_mm) > noise
        for aside_mm in np.linspace(0, WAVELENGTH_MM / 10 / 12**0.5, 12 if averaged else 1)
    )


def trial(seed, out):
    chance, driver = random.Random(seed), FAMILIES[seed % len(FAMILIES)]
    moving = driver in SCPI and chance.random() < 0.3
    keys = {"reply_s": 0.3, "averages": chance.choice([1, 1, 2]), "seed": seed}
    if driver in SCPI:
        keys["address"] = chance.choice(["CHANGE-ME", "CHANGE-ME", HISLIP, VXI11])
    if chance.random() < 0.5 or driver in BINARY:
        keys |= {"start_hz": 2.4e9, "stop_hz": 2.5e9, "points": chance.choice([21, 101])}
    if moving:  # in real time, as a position in motion comes from the clock
        keys |= {"scale": 1, "points": 21, "if_bandwidth_hz": 1e3}
    else:
        keys |= {"stage": chance.choice(["grbl", "marlin"]), "array": chance.random() < 0.3}
    with staged(driver, **keys) as (bench, rig, at):
        device = bench.analyser.device
        device.stall_s, before = chance.choice([0.1, 0.6]), panel(device)
        kinds = [fault for fault in device.faults if fault != "span_drops_calibration"]
        due = {chance.randrange(30 if moving else 5): chance.choice(kinds) for _ in range(3)}
        given = []

        def inject(seen):
            if fault := due.pop(seen.index, None):
                given.append(fault)
                device.inject(fault)

        job, ending = {"callback": inject, "at_mm": at()}, "complete"
        try:
            if moving or chance.random() < 0.5:
                run_scan(rig, step=40, in_motion=moving, out=out, **job)
            else:
                optimize(rig, "zo-adamm", 6, seed, out=out, **job)
        except DeviceError:
            if not out.exists():  # a loaded machine missed the short `reply_s` on opening
                return Outcome(driver, [], "unopened", 0, 0, 0, 0, True)
            ending = "stopped"
            # As its owner would, put right what has changed.
            device.sweeper.calibrated, device.sweeper.stop_hz = True, before["stop_hz"]
            while device.pending:
                given.remove(device.pending.pop())
            with suppress(DeviceError):
                resume(out, rig, at_mm=at())
                ending = "resumed"
        bench.clock.sleep(0.05 * bench.clock.scale)
        campaign, after = open_campaign(out), panel(device)
        good = np.flatnonzero(campaign.good).tolist()
        for fault in device.pending:
            given.remove(fault)
        doubted = [row for row in good if is_wrong(bench, campaign, row, sharp=True)]
        wrong = sum(is_wrong(bench, campaign, row) for row in doubted)
        return Outcome(
            driver,
            given,
            ending,
            len(good),
            int((campaign.sweep[good] > 0).sum()),
            wrong,
            len(doubted) - wrong,
            after == before,
        )
