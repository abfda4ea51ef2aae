"""The analyser's part of a rig file."""

import logging
import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ma_hil.errors import InputError
from ma_hil.files.caps import MAX_TRACE_POINTS, MAX_TRACE_VALUES
from ma_hil.files.units import format_frequency
from ma_hil.platform import PhaseReference
from ma_hil.rig.findings import Finding
from ma_hil.rig.model import LocalRig
from ma_hil.rig.table import Hertz, Seconds, Table

PLACEHOLDER = "CHANGE-ME"
_LOWEST_BAND_HZ = 100.0  # a smaller number was meant in GHz
# Most points, and about the seconds for each, of those that are reached through a serial port.
SERIAL = {"nanovna": (401, 0.005), "nanovna-v2": (65535, 0.01), "litevna": (65535, 0.002)}
USUAL_POINTS, USUAL_BANDWIDTH_HZ = 201, 1e3  # for a dry run, where the file does not say


def _rows(given: Any) -> Any:
    """One name, or a flat list of them, is one row."""
    if isinstance(given, str):
        return [[given]]
    flat = isinstance(given, list | tuple) and all(isinstance(name, str) for name in given)
    return [given] if flat else given


def _trimmed(given: Any) -> Any:
    return given.strip() if isinstance(given, str) else given


def _dbm(given: Any) -> Any:
    return given.strip().lower().removesuffix("dbm").strip() if isinstance(given, str) else given


class AnalyserTable(Table):
    driver: Literal[
        "pna",
        "ena",
        "fieldfox",
        "znb",
        "zva",
        "copper-mountain",
        "librevna",
        "nanovna",
        "nanovna-v2",
        "litevna",
    ]
    """The family."""
    address: Annotated[str, BeforeValidator(_trimmed)] = Field(pattern=r"^[ -~]+$", max_length=500)
    """A VISA resource, such as `TCPIP::vna.lab::5025::SOCKET`. For a NanoVNA or LiteVNA, a serial
    port or any pyserial URL."""
    parameters: Annotated[tuple[tuple[str, ...], ...], BeforeValidator(_rows)] = (("S21",),)
    """S-parameters: a row for each real antenna, with one for each user. With one antenna or one
    user, a flat list will do."""
    start_hz: Hertz | None = Field(default=None, ge=1, le=1e13)
    """The band's lower end. Default: the analyser's own."""
    stop_hz: Hertz | None = Field(default=None, ge=1, le=1e13)
    """Its upper end. Give both or neither."""
    max_frequency_hz: Hertz | None = Field(default=None, ge=1, le=1e13)
    """No band is swept above this. Needed above 1.5 GHz for a NanoVNA of an unknown model, and
    above 4.4 GHz for an unknown V2 or LiteVNA: give the limit in its data sheet."""
    calibrated_band_hz: tuple[Hertz, Hertz] | None = None
    """The band over which you calibrated the measured S-parameters. Only a PNA or an R&S can tell
    that itself; any other is reported as calibrated only if this covers the band."""
    points: int | None = Field(default=None, ge=2, le=MAX_TRACE_POINTS)
    """Points in a trace. Default: the analyser's own."""
    if_bandwidth_hz: Hertz | None = Field(default=None, ge=1, le=1e8)
    """Narrower is quieter and slower. Default: the analyser's own."""
    power_dbm: Annotated[float, BeforeValidator(_dbm)] | None = Field(default=None, ge=-150, le=30)
    """Source power. Default: it is not touched."""
    averages: int | None = Field(default=None, ge=1, le=65536)
    """Sweeps averaged into one measurement. Default: the analyser's own count, or 1."""
    channel: int = Field(default=1, ge=1, le=200)
    """The channel to use, on an analyser that has several."""
    noise_db: float | None = Field(default=None, ge=-300, le=100)
    """The noise that rates are computed with, relative to the source. Default: the analyser's
    own in one sweep, as measured."""
    sweep_s: Seconds | None = Field(default=None, gt=0, le=86400)
    """For dry runs: the time of one sweep, as `check` reports it. Default: an estimate."""
    reply_s: Seconds = Field(default=5.0, gt=0, le=600)
    """The wait for a reply. A sweep's own time is added."""
    lost_after: int = Field(default=100, ge=1)
    """A job ends if an S-parameter is nothing but noise at this many places, a quarter wavelength
    apart, before it is first heard."""

    @property
    def names(self) -> list[str]:
        return [name.upper() for row in self.parameters for name in row]

    def doubts(self) -> list[Finding]:
        """What the file alone gives cause for, to be told before anything is radiated."""
        start_hz, stop_hz = self.start_hz, self.stop_hz
        if not (start_hz and stop_hz and stop_hz > 10 * start_hz):
            return []
        text = f"{format_frequency(start_hz)} to {format_frequency(stop_hz)} is over a decade"
        text += ", and all of it is radiated"
        remedy = "make sure that you may transmit there"
        if stop_hz > 1000 * start_hz:
            remedy = f"start_hz or stop_hz may have the wrong unit; if not, {remedy}"
        return [Finding("warning", "analyser: wide band", text, remedy)]

    @model_validator(mode="after")
    def _possible(self) -> Self:
        names, driver = self.names, f'driver = "{self.driver}"'
        for name in names:
            if not re.fullmatch("S[1-9][1-9]", name):
                raise ValueError(f"parameters: {name!r:.40} is no S-parameter; write it like S21")
            if names.count(name) > 1:
                raise ValueError(f"parameters: {name} is there twice")
        if not names or len({len(row) for row in self.parameters}) > 1:
            raise ValueError("parameters: each antenna's row needs one S-parameter for each user")
        if len(names) * (self.points or 0) > MAX_TRACE_VALUES:
            raise ValueError(f"points times parameters may be {MAX_TRACE_VALUES:,} at most")
        if (self.start_hz is None) != (self.stop_hz is None):
            raise ValueError("give both start_hz and stop_hz, or neither")
        if self.start_hz and self.stop_hz and self.stop_hz - self.start_hz < (self.points or 2):
            raise ValueError("stop_hz must lie above start_hz, by 1 Hz or more for each point")
        if self.stop_hz and self.max_frequency_hz and self.stop_hz > self.max_frequency_hz:
            raise ValueError("stop_hz lies above max_frequency_hz")
        if (band := self.calibrated_band_hz) and not _LOWEST_BAND_HZ <= band[0] < band[1]:
            raise ValueError(
                "calibrated_band_hz needs its lower end first, and units, as in "
                '["2.4 GHz", "2.5 GHz"]'
            )
        if self.channel > 1 and self.driver in (*SERIAL, "fieldfox", "librevna"):
            raise ValueError(f"{driver} has only one channel")
        if self.driver not in SERIAL:
            return self
        if re.match("(TCPIP|USB|ASRL|GPIB).*::", self.address.upper()):
            raise ValueError(f'{driver} needs a serial port as its address, such as "COM4"')
        if set(names) - {"S11", "S21"}:
            raise ValueError(f"{driver} measures only S11 and S21")
        if self.power_dbm is not None:
            raise ValueError(f"{driver} has no source power in dBm; leave out power_dbm")
        if (self.points or 0) > (most := SERIAL[self.driver][0]):
            raise ValueError(f"{driver} takes {most} points at most")
        if self.driver != "nanovna":
            if self.if_bandwidth_hz:
                raise ValueError(f"{driver} takes no if_bandwidth_hz; use averages")
            if not (self.start_hz and self.points):
                raise ValueError(
                    f"{driver} does not tell the band on its screen; give start_hz, stop_hz "
                    "and points"
                )
        return self


class AnalyserSetup(LocalRig):
    analyser: AnalyserTable

    @property
    def users(self) -> int:
        return len(self.analyser.names) // self.real_geometry.antennas

    @property
    def phase_reference(self) -> PhaseReference:
        return "absolute"

    @property
    def capture_s(self) -> float:
        """As far as the file tells. An open analyser has timed its own."""
        table = self.analyser
        point_s = 1.2 / (table.if_bandwidth_hz or USUAL_BANDWIDTH_HZ) + 2e-5
        if table.driver in SERIAL:
            point_s += SERIAL[table.driver][1]
        sources = len({name[2] for name in table.names})
        estimate_s = (table.points or USUAL_POINTS) * point_s * sources + 0.01
        return (table.averages or 1) * (table.sweep_s or estimate_s)

    def require_frequencies(self, frequencies_hz: Sequence[float]) -> None:
        if self.analyser.start_hz and self.analyser.stop_hz:
            for hertz in frequencies_hz:
                require_in_band(hertz, self.analyser.start_hz, self.analyser.stop_hz)
        if len(frequencies_hz) > 1:
            logging.getLogger(__name__).warning(
                "each frequency takes a sweep of its own, though every trace holds the whole band"
            )

    @model_validator(mode="after")
    def _analyser_fits(self) -> Self:
        self.require_frequencies([self.geometry.frequency_hz])
        rows, real = self.analyser.parameters, self.real_geometry.antennas
        if len(rows) != real and (len(rows), len(rows[0])) != (1, real):
            raise ValueError(
                f"analyser.parameters needs a row for each of the {real} real antenna(s), as "
                '[["S31", "S32"], ["S41", "S42"]] has for two antennas and two users. For one '
                "antenna that stands in for several, set virtual_array in [motion]"
            )
        return self


def require_in_band(hertz: float, start_hz: float, stop_hz: float) -> None:
    if not start_hz * (1 - 1e-6) <= hertz <= stop_hz * (1 + 1e-6):
        raise InputError(
            f"{format_frequency(hertz)} is outside the analyser's band, "
            f"{format_frequency(start_hz)} to {format_frequency(stop_hz)}. Choose a frequency in "
            "it, or set start_hz and stop_hz in [analyser]"
        )
