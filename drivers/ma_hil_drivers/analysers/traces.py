"""The traces that hold our S-parameters on an SCPI analyser."""

import re
from itertools import pairwise

from ma_hil_drivers.analysers.config import AnalyserTable
from ma_hil_drivers.analysers.families import Family, Named
from ma_hil_drivers.analysers.panel import Panel, number


class Traces:
    def __init__(self, table: AnalyserTable, family: Family, panel: Panel) -> None:
        self._table, self._family, self._panel = table, family, panel
        self._traces = {
            name: f"MAHIL{table.channel}_{name}" if family.named else str(place)
            for place, name in enumerate(table.names, 1)
        }

    def say(self, form: str, name: str = "") -> str:
        """A command of the family's, for our channel and that parameter's trace."""
        return form.format(c=self._table.channel, p=name, t=self._traces.get(name))

    def define(self) -> None:
        family, panel = self._family, self._panel
        self.queries: list[str] = []  # whose replies change if a named trace is redefined
        if family.select and family.selected:
            trace = (panel.ask_if_known(self.say(family.selected)) or "").strip("'\"+")
            if re.fullmatch(r"[\w .\[\]-]+", trace) and not trace.startswith("MAHIL"):
                panel.on_leaving("selection", family.select.format(c=self._table.channel, t=trace))
        if family.named:
            self._add(family.named)
        else:
            self._redefine()
        if family.select:  # a PNA tells the calibration of the selected trace
            panel.command(self.say(family.select, self._table.names[-1]), "parameters")

    def _add(self, named: Named) -> None:
        panel = self._panel
        listed = panel.ask_if_known(self.say(named.catalogue))
        if listed is None and named.define:  # a LibreVNA starts with one named for each parameter
            self._traces = {name: name for name in self._traces}
            return
        words = re.split("[,'\"]", (listed or "").upper().replace(" ", ""))
        for name, trace in self._traces.items():
            # It is there already on connecting again, and after a kill.
            there = trace in words
            if there and not named.define and (trace, name) not in pairwise(words):
                panel.command(self.say(named.delete, name))
                there = False
            if listed is None:
                panel.attempt(self.say(named.create, name))
            elif not there:
                panel.command(self.say(named.create, name), "parameters")
            panel.on_leaving(trace, self.say(named.delete, name))
            if named.define:
                panel.command(self.say(named.define, name), "parameters")
            if named.defined and panel.ask_if_known(query := self.say(named.defined, name)):
                self.queries.append(query)
        if listed is not None and not named.define:
            self.queries.append(self.say(named.catalogue))

    def _redefine(self) -> None:
        panel, counting = self._panel, self.say(self._family.trace_count)
        count = panel.ask_if_known(f"{counting}?")
        if count and number(count) < len(self._traces):
            panel.change(counting, str(len(self._traces)), "parameters")
        for name in self._traces:
            header = self.say(self._family.trace_parameter, name)
            # A receiver's trace has its source port as a setting of its own.
            if re.match(r"(?!S\d\d)\w", panel.note(header, optional=True) or ""):
                panel.will_restore(header.replace(":DEF", ":SPOR"))
            panel.insist(header, name, "parameters")
