"""The queries by which an SCPI analyser reports its calibration."""

from ma_hil_drivers.analysers.calibration import Calibration
from ma_hil_drivers.analysers.families import Family
from ma_hil_drivers.analysers.panel import Panel, is_on
from ma_hil_drivers.analysers.traces import Traces


class CalibrationQueries:
    """Those of its family that this model answers. Make it once our traces are defined."""

    def __init__(
        self, family: Family, panel: Panel, traces: Traces, switch: str, names: list[str]
    ) -> None:
        """`switch` is the header that tells whether the correction is on, or is empty."""
        self._family = family
        self._names = names
        self.of_channel = {"correction": f"{switch}?"} if switch else {}  # by what they tell
        self.of_trace: dict[str, str] = {}  # by S-parameter; to be asked while it is selected
        if switch and not is_on(panel.ask_if_known(f"{switch}?") or ""):
            return  # with no calibration, the other queries may be errors
        if family.trace_correction:
            queries = {name: traces.say(family.trace_correction, name) for name in names}
            if panel.answers(queries[names[-1]]):
                self.of_trace = queries
        if family.calibration_id and panel.answers(traces.say(family.calibration_id)):
            self.of_channel["set"] = traces.say(family.calibration_id)

    def interpret(self, replies: dict[str, str]) -> Calibration:
        """`replies` has the keys of `of_channel` and `of_trace`."""
        family = self._family
        identity = {key: reply.strip("+'\"")[:80] for key, reply in replies.items()}
        # A type may be followed by its ports, as in "NONE,0,0".
        corrected = {name: is_on(identity[name].split(",")[0]) for name in self.of_trace}
        active = any(corrected.values()) if corrected else None
        if "correction" in identity:
            active = is_on(identity["correction"])
        if active and family.corrects:
            corrected = {
                name: family.corrects(identity["correction"], name) for name in self._names
            }
        checks_band = family.checks_calibrated_band and bool(self.of_trace)
        if checks_band:
            # These labels also change with settings that `resume` allows, such as the power.
            identity |= {name: "corrected" if yes else "raw" for name, yes in corrected.items()}
        uncorrected = tuple(name for name, yes in corrected.items() if not yes)
        return Calibration(active, uncorrected, checks_band, identity)
