"""The one driver for all analysers that speak SCPI."""

import logging
import re
import time

import numpy as np

from ma_hil.errors import DeviceError, InputError
from ma_hil.geometry import Floats
from ma_hil_drivers.analysers.base import Driver, Glitch, State, Swept, require_points
from ma_hil_drivers.analysers.config import AnalyserTable
from ma_hil_drivers.analysers.families import FAMILIES, Oldest
from ma_hil_drivers.analysers.panel import Panel, is_on, number
from ma_hil_drivers.analysers.ranges import Model, format_band, require_in_range
from ma_hil_drivers.analysers.scpi_calibration import CalibrationQueries
from ma_hil_drivers.analysers.traces import Traces
from ma_hil_drivers.analysers.visa import Visa

_PASSES = 4  # a full calibration drives every port in turn, whichever parameter is wanted
_BLOCKING_S = 0.25  # the end of a sweep is awaited in a query, which no stop can break


class ScpiDriver(Driver):
    def __init__(self, table: AnalyserTable) -> None:
        super().__init__(table)
        self._family = family = FAMILIES[table.driver]
        self._link = Visa(table.address, table.reply_s)
        self._panel = Panel(self._link, family.error_queue, self.found)
        self._binary = family.binary is not None and (family.text is None or self._link.hislip)
        self._traces = Traces(table, family, self._panel)
        self._say = self._traces.say

    def connect(self) -> State:
        family, link, panel = self._family, self._link, self._panel
        model = self._identify()
        self._require_range(model)
        source = self._require_source()
        headers = map(self._say, family.correction)
        correction = next((header for header in headers if panel.note(header, optional=True)), "")
        was_calibrated = self.found.get(correction)
        self._take_trigger()
        active = self._trigger_ours_alone() if family.activates else []
        band = self._set_band(correction)
        own_averages = self._stop_averaging()
        self._traces.define()
        for header, value in ((family.binary if self._binary else family.text) or {}).items():
            panel.insist(header, value)
        if family.abort:
            panel.attempt(family.abort)
        statuses = family.overload, family.unlevelled
        self._statuses = [query for query in statuses if query and panel.ask_if_known(query)]
        self._calibration = CalibrationQueries(
            family, panel, self._traces, correction, self.table.names
        )
        kind = self._say(family.sweep_type or "")
        if kind:
            panel.note(kind, optional=True)
        self._points = require_points(round(self._number(family.points)), self.table)
        longest_s = self._longest_s()
        link.ask("*OPC?", longest_s)  # a sweep from before must not pass for ours
        now = panel.watch([kind, *band, *active], [*source, *self._traces.queries])
        ends = [self._say(header) for header in (family.start, family.stop)]
        start, stop = (number(now[header]) for header in ends)
        self._axis_hz = self._axis(now.get(kind, "LIN"), start, stop)
        if now.get(kind, "").startswith("SEG"):
            start, stop = self._band_of_segments()
        power = now.get(self._say(family.power))
        return State(
            model,
            start,
            stop,
            self._points,
            if_bandwidth_hz=number(now[self._say(family.bandwidth)]),
            power_dbm=None if power is None else number(power),
            own_averages=own_averages,
            was_calibrated=None if was_calibrated is None else is_on(was_calibrated),
            longest_s=longest_s,
            found_band_hz=(number(self.found[ends[0]]), number(self.found[ends[1]])),
        )

    def sweep(self, usual_s: float, limit_s: float) -> Swept:
        family, link = self._family, self._link
        *arming, trigger = map(self._say, family.trigger)
        for command in arming:
            link.write(command)
        after_s = time.monotonic()
        link.write(trigger)
        self.sleep_until(after_s + 0.99 * usual_s - _BLOCKING_S)
        if number(link.ask("*OPC?", limit_s)) != 1:
            raise Glitch("its replies are out of step")
        before_s = time.monotonic()
        # A LibreVNA's flags come just after the sweep, and its next status packet clears them.
        raised = self._raised_statuses()
        if family.finished and not is_on(link.ask(family.finished)):
            raise Glitch("the sweep did not finish")
        raised |= self._raised_statuses()
        axis_hz, columns = self._axis_hz, []
        calibration = self._calibration
        replies = {}
        for name in self.table.names:
            if family.select:
                link.write(self._say(family.select, name))
            numbers = self._numbers(self._say(family.data, name), 2 if family.axis else 3)
            axis_hz = axis_hz if family.axis else numbers[:, 0]
            columns.append(numbers[:, -2:].copy().view(complex))
            if name in calibration.of_trace:
                replies[name] = link.ask(calibration.of_trace[name])
        raised |= self._raised_statuses()
        now = self._panel.verify(list(calibration.of_channel.values()))
        replies |= {key: now[query] for key, query in calibration.of_channel.items()}
        return Swept(
            axis_hz,
            np.hstack(columns),
            after_s,
            before_s,
            flags=("clipped",) if family.overload in raised else (),
            calibration=calibration.interpret(replies),
            unlevelled=family.unlevelled in raised,
        )

    def close(self) -> None:
        try:
            if self._panel.changed:
                if not self._link.in_step:
                    self._link.reopen()
                if self._family.abort:
                    self._link.write(self._family.abort)
                self._panel.restore()
            if untold := ", ".join(sorted(self._panel.untold)):
                self._panel.untold.clear()
                logging.getLogger(__name__).warning(
                    "analyser: it does not tell %s, so that was not put back", untold
                )
        finally:
            self._link.close()

    def _identify(self) -> str:
        model = self._panel.connect()[:200]
        fits = [key for key, each in FAMILIES.items() if re.search(each.identity, model, re.I)]
        oldest = self._family.oldest
        if oldest and self.table.driver in fits:
            _require_version(model.rpartition(",")[2], oldest, "LibreVNA-GUI")
        if model.count(",") < 3:
            raise Glitch(f"it answers *IDN? with {model!r:.60}", "Check `address` and `driver`")
        if fits and self.table.driver not in fits:  # an unknown model may still speak the dialect
            raise InputError(f'it is a {model}; set driver = "{fits[0]}"')
        for query, pattern, remedy in self._family.needs:
            if (reply := self._panel.ask_if_known(query)) and not re.fullmatch(pattern, reply):
                raise DeviceError(f"it answers {query} with {reply:.80}; {remedy}")
        if oldest and (firmware := self._panel.ask_if_known(oldest.firmware)):
            _require_version(firmware, oldest, "the device's firmware")
        return model

    def _require_range(self, model: str) -> None:
        """An analyser would take the nearest band that it has, and may transmit there on hold."""
        table, queries = self.table, self._family.frequency_range
        if not (table.start_hz and table.stop_hz and queries):
            return
        lowest = self._panel.ask_if_known(queries[0])
        highest = lowest and self._panel.ask_if_known(queries[1])
        if lowest and highest:
            told = Model(model, number(lowest), number(highest))
            require_in_range(table.start_hz, table.stop_hz, told)

    def _require_source(self) -> list[str]:
        """The query to watch, if it has one. A source is never switched on unasked."""
        query = self._family.source
        if not query or (reply := self._panel.ask_if_known(query)) is None:
            return []
        if not is_on(reply):
            raise DeviceError(f"it answers {query} with {reply:.20}; switch its RF source on")
        return [query]

    def _raised_statuses(self) -> set[str]:
        if not self._statuses:
            return set()
        replies = self._link.ask_all(self._statuses)
        pairs = zip(self._statuses, replies, strict=False)
        return {query for query, reply in pairs if is_on(reply)}

    def _take_trigger(self) -> None:
        """Stop its sweeps, so that it sweeps no half-set band while we set ours."""
        family, panel = self._family, self._panel
        if family.running:
            running = is_on(panel.note(family.running, optional=True) or "TRUE")
            panel.on_leaving(family.running, family.running if running else str(family.abort))
        if family.single and not is_on(panel.note(family.single, optional=True) or "FALSE"):
            panel.on_leaving(family.single, f"{family.single} FALSE")
        for header, value in family.hold.items():
            panel.will_restore(self._say(header), otherwise=family.free.get(header, value))
            panel.insist(self._say(header), value)
        for header, value in family.hold_if_known.items():
            if panel.note(self._say(header), optional=True):
                panel.insist(self._say(header), value)
        if family.abort:
            panel.attempt(family.abort)

    def _trigger_ours_alone(self) -> list[str]:
        """Or a trigger would sweep the other channels too, or the active one and not ours."""
        panel = self._panel
        if not panel.note("TRIG:SCOP", optional=True):
            return []
        if (active := panel.note("SERV:CHAN:ACT", optional=True)) is None:
            panel.insist("TRIG:SCOP", "ALL")
            return []
        panel.on_leaving("active channel", f"DISP:WIND{number(active):.0f}:ACT")
        panel.command(f"DISP:WIND{self.table.channel}:ACT", "channel")
        panel.insist("TRIG:SCOP", "ACT")
        return ["SERV:CHAN:ACT"]

    def _set_band(self, correction: str) -> list[str]:
        family, table, panel = self._family, self.table, self._panel
        keys = {
            "start_hz": self._say(family.start),
            "stop_hz": self._say(family.stop),
            "points": self._say(family.points),
            "if_bandwidth_hz": self._say(family.bandwidth),
            "power_dbm": self._say(family.power),
        }
        for key, header in keys.items():  # all first, since one end of the band pushes the other
            panel.note(header, optional=key == "power_dbm" and table.power_dbm is None)
        for key, header in keys.items():
            if (wanted := getattr(table, key)) is not None and wanted != self._number(header):
                if self.found.get(correction) in ("1", "+1", "ON"):  # the change may switch it off
                    panel.will_restore(correction)
                whole = key != "power_dbm"
                if family.power_mode and not whole:
                    panel.will_restore(family.power_mode)
                panel.change(header, str(round(wanted)) if whole else f"{wanted:g}", key)
        return list(keys.values())

    def _stop_averaging(self) -> int:
        """Its running average would carry one position into the next, so we average instead."""
        family, panel = self._family, self._panel
        switch = self._say(family.averaging or family.average_count)
        if (was := panel.note(switch, optional=True)) is None:
            return 1
        count = panel.note(self._say(family.average_count), optional=True)
        panel.insist(switch, "0" if family.averaging else "1")
        return max(round(number(count)), 1) if count and is_on(was) else 1

    def _longest_s(self) -> float:
        family = self._family
        query = family.sweep_time
        if self.found.get(self._say(family.sweep_type or ""), "").startswith("SEG"):
            query = family.segments_time or query
        told = query and self._panel.ask_if_known(self._say(query))
        dwell = family.dwell and self._panel.ask_if_known(family.dwell)
        point_s = 1.5 / max(self._number(family.bandwidth), 1e-3) + 2e-4
        point_s += number(dwell) if dwell else family.longest_dwell_s
        return _PASSES * max(self._points * point_s, number(told) if told else 0.0)

    def _band_of_segments(self) -> tuple[float, float]:
        """Segments have frequencies of their own, whatever start and stop are set to."""
        start_hz = float(self._axis_hz.min())
        stop_hz = float(self._axis_hz.max())
        asked = self.table.start_hz, self.table.stop_hz
        if self.table.start_hz and not np.allclose(np.array(asked), (start_hz, stop_hz), 1e-9):
            raise InputError(
                f"it sweeps segments from {format_band(start_hz, stop_hz)}, which start_hz and "
                "stop_hz do not change. Choose a linear sweep on it, or leave those out"
            )
        return start_hz, stop_hz

    def _axis(self, kind: str, start_hz: float, stop_hz: float) -> Floats:
        if kind.startswith("LIN"):
            return np.linspace(start_hz, stop_hz, self._points)
        if not kind.startswith(("LOG", "SEG")):
            raise DeviceError(f"its sweep type is {kind:.20}; choose a frequency sweep")
        return self._numbers(self._say(str(self._family.axis)), 1)[:, 0]

    def _numbers(self, query: str, each: int) -> Floats:
        """(points, each)"""
        count = each * self._points
        if self._binary:
            return np.frombuffer(self._link.ask_block(query, 8 * count), "<f8").reshape(-1, each)
        words = self._link.ask_text(query, count).replace("[", "").replace("]", "").split(",")
        if words == ["EMPTY"]:  # a LibreVNA lets a trace name a port that it lacks
            raise Glitch(f"{query} gave no points; it may lack a port of `parameters`")
        try:
            return np.array(words, dtype=float).reshape(self._points, each)
        except ValueError:
            raise Glitch(f"{query} gave {len(words)} items, not {count} numbers") from None

    def _number(self, header: str) -> float:
        return number(self._link.ask(f"{self._say(header)}?"))


def _require_version(told: str, oldest: Oldest, what: str) -> None:
    numbers = re.search(r"(\d+)\.(\d+)\.(\d+)", told)
    if not numbers or tuple(map(int, numbers.groups())) < oldest.version:
        needed = ".".join(map(str, oldest.version))
        raise DeviceError(
            f"it reports version {told:.40}; update {what} to {needed} or later, as {oldest.reason}"
        )
