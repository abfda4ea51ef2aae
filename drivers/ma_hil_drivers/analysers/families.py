"""Each SCPI family's dialect. {c} is the channel, {p} an S-parameter, and {t} its trace."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple


class Need(NamedTuple):
    """Something that we do not change, and cannot measure without."""

    query: str
    reply: str  # a pattern
    remedy: str


class Oldest(NamedTuple):
    """The first version that measures correctly."""

    version: tuple[int, int, int]
    firmware: str  # the query for the device's version; *IDN? gives that of its program
    reason: str


class Named(NamedTuple):
    """Traces that we add by name, and delete again."""

    catalogue: str
    create: str
    delete: str
    define: str | None = None  # if creating it does not
    defined: str | None = None  # asks for its parameter, if the catalogue does not tell


@dataclass(frozen=True)
class Family:
    identity: str  # a pattern in the reply to *IDN?
    hold: dict[str, str]  # the settings with which it sweeps only when told to
    free: dict[str, str]  # and by itself: what is put back if it cannot tell what it had
    trigger: tuple[str, ...]  # after these, *OPC? waits for the sweep's end
    data: str
    select: str | None
    selected: str | None  # asks for the {t} that is selected
    axis: str | None  # for a sweep that is not linear; None if it comes with the data
    binary: dict[str, str] | None  # the settings for little-endian doubles
    hold_if_known: dict[str, str] = field(default_factory=dict)  # not every model has these
    text: dict[str, str] | None = None
    named: Named | None = None  # otherwise traces are numbered
    abort: str | None = "ABOR"
    needs: tuple[Need, ...] = ()
    oldest: Oldest | None = None
    source: str | None = "OUTP?"  # whether the RF source is on
    frequency_range: tuple[str, str] | None = None  # asks for the model's lowest and highest
    start: str = "SENS{c}:FREQ:STAR"
    stop: str = "SENS{c}:FREQ:STOP"
    points: str = "SENS{c}:SWE:POIN"
    bandwidth: str = "SENS{c}:BWID"
    power: str = "SOUR{c}:POW"
    power_mode: str | None = None  # which setting the power changes too
    sweep_type: str | None = "SENS{c}:SWE:TYPE"
    sweep_time: str | None = "SENS{c}:SWE:TIME?"
    segments_time: str | None = None  # in place of `sweep_time`, for a segmented sweep
    dwell: str | None = None  # asks for an extra wait at each point
    longest_dwell_s: float = 0.0  # what to allow for if it does not tell
    correction: tuple[str, ...] = ("SENS{c}:CORR:STAT",)  # the first that it knows
    trace_correction: str | None = None  # asks how the selected trace is corrected
    checks_calibrated_band: bool = False  # whether that says "off" outside the calibrated band
    calibration_id: str | None = None  # asks for something that tells calibrations apart
    corrects: Callable[[str, str], bool] | None = None  # by the reply to `correction`, and {p}
    activates: bool = False  # whether a trigger can be kept to the active channel
    averaging: str | None = "SENS{c}:AVER:STAT"  # without it, a count of 1 is off
    average_count: str = "SENS{c}:AVER:COUN"
    trace_count: str = "CALC{c}:PAR:COUN"
    trace_parameter: str = "CALC{c}:PAR{t}:DEF"
    error_queue: bool = True  # otherwise there is only *ESR?
    finished: str | None = None  # a query that is true once the sweep has ended
    overload: str | None = None
    unlevelled: str | None = None
    running: str | None = None  # restarts it, and as a query tells whether it was stopped
    single: str | None = None  # a switch that the trigger turns on


def _librevna_corrects(calibration: str, name: str) -> bool:
    """From a type and its ports, such as "SOLT_12" or "OSL_1"."""
    kind, _, ports = calibration.partition("_")
    if not set(name[1:]) <= set(ports):
        return False
    is_reflection = name[1] == name[2]
    return kind != ("ThroughNormalization" if is_reflection else "OSL")


_PNA = Family(
    identity=r"(Keysight|Agilent|Hewlett).*,\s*(N52|E83|N338|E5080|[MP]9[3-8]|P50)",
    # It is in HOLD again only once the sweep has ended, and all of `hold` is read after each.
    hold={"TRIG:SOUR": "IMM", "SENS{c}:SWE:MODE": "HOLD"},
    free={"SENS{c}:SWE:MODE": "CONT"},
    trigger=("SENS{c}:SWE:MODE SING",),
    named=Named("CALC{c}:PAR:CAT:EXT?", "CALC{c}:PAR:EXT '{t}',{p}", "CALC{c}:PAR:DEL '{t}'"),
    select="CALC{c}:PAR:SEL '{t}'",
    selected="CALC{c}:PAR:SEL?",
    data="CALC{c}:DATA? SDATA",
    axis="CALC{c}:X?",
    frequency_range=("SYST:CAP:FREQ:MIN?", "SYST:CAP:FREQ:MAX?"),
    trace_correction="CALC{c}:CORR:IND?",
    checks_calibrated_band=True,
    calibration_id="SENS{c}:CORR:CSET:ACT? GUID",
    binary={"FORM": "REAL,64", "FORM:BORD": "SWAP"},
)
_ENA = Family(
    identity=r"(Keysight|Agilent).*,\s*E50[67]",
    hold={"INIT{c}:CONT": "0", "TRIG:SOUR": "BUS"},
    free={"INIT{c}:CONT": "1", "TRIG:SOUR": "INT"},
    activates=True,
    hold_if_known={"TRIG:POIN": "0"},  # or a trigger would take one point
    trigger=("INIT{c}", "TRIG:SING"),
    select="CALC{c}:PAR{t}:SEL",
    selected="SERV:CHAN{c}:TRAC:ACT?",
    data="CALC{c}:DATA:SDAT?",
    axis="SENS{c}:FREQ:DATA?",
    binary={"FORM:DATA": "REAL", "FORM:BORD": "SWAP"},
    bandwidth="SENS{c}:BAND",
    frequency_range=("SERV:SWE:FREQ:MIN?", "SERV:SWE:FREQ:MAX?"),
    trace_correction="SENS{c}:CORR:TYPE{t}?",
)
_FIELDFOX = Family(
    identity=r"(Keysight|Agilent).*,\s*N99",
    needs=(Need("INST?", r"\W*NA\W*", "put it in NA mode"),),
    hold={"INIT:CONT": "0"},
    free={"INIT:CONT": "1"},
    trigger=("INIT:IMM",),
    abort=None,
    select="CALC:PAR{t}:SEL",
    selected=None,
    data="CALC:DATA:SDATA?",
    axis="SENS:FREQ:DATA?",
    binary=None,
    text={"FORM": "ASC,0"},
    start="SENS:FREQ:STAR",
    stop="SENS:FREQ:STOP",
    points="SENS:SWE:POIN",
    bandwidth="SENS:BWID",
    power="SOUR:POW",
    power_mode="SOUR:POW:ALC",
    source=None,
    sweep_type=None,
    sweep_time="SENS:SWE:TIME?",
    correction=("SENS:CORR:USER", "SENS:CORR:STAT"),  # the second counts the factory's too
    averaging=None,
    average_count="SENS:AVER:COUN",
    trace_count="CALC:PAR:COUN",
    trace_parameter="CALC:PAR{t}:DEF",
)
_ZNB = Family(
    identity=r"Rohde.*,\s*ZN",
    hold={"INIT{c}:CONT": "0", "TRIG{c}:SEQ:SOUR": "IMM"},
    free={"INIT{c}:CONT": "1"},
    hold_if_known={"SENS{c}:SWE:COUN": "1"},
    frequency_range=("SYST:FREQ? MIN", "SYST:FREQ? MAX"),
    segments_time="SENS{c}:SEGM:SWE:TIME:SUM?",
    trace_correction="SENS{c}:CORR:SST?",
    checks_calibrated_band=True,
    calibration_id="SENS{c}:CORR:DATE?",
    trigger=("INIT{c}:IMM",),
    abort=None,
    named=Named("CALC{c}:PAR:CAT?", "CALC{c}:PAR:SDEF '{t}','{p}'", "CALC{c}:PAR:DEL '{t}'"),
    select="CALC{c}:PAR:SEL '{t}'",
    selected="CALC{c}:PAR:SEL?",
    data="CALC{c}:DATA? SDATA",
    axis="CALC{c}:DATA:STIM?",
    binary={"FORM": "REAL,64", "FORM:BORD": "SWAP"},
)
_COPPER_MOUNTAIN = replace(
    _ENA,
    identity=r"CMT|Copper|Planar",
    hold={"TRIG:SOUR": "BUS", "INIT{c}:CONT": "1"},
    trigger=("TRIG:SING",),
    data="CALC{c}:SEL:DATA:SDAT?",
    text={"FORM:DATA": "ASC"},  # it sends binary data only over HiSLIP
    bandwidth="SENS{c}:BWID",
    sweep_time=None,
)
_LIBREVNA = Family(
    identity=r"LibreVNA",
    oldest=Oldest(
        (1, 6, 2), "DEV:INF:FWREV?", "earlier versions now and then reverse the phase of a point"
    ),
    needs=(
        Need("DEV:CONN?", r"(?!Not connected).*", "connect LibreVNA-GUI to the device"),
        Need("DEV:MODE?", "VNA", "put it in VNA mode"),
        Need("VNA:SWEEP?", "FREQUENCY", "choose a frequency sweep"),
    ),
    hold={},  # it is stopped instead, since choosing single sweeps would start one
    free={},
    single="VNA:ACQ:SINGLE",
    source=None,
    frequency_range=("DEV:INF:LIM:MINF?", "DEV:INF:LIM:MAXF?"),
    dwell="VNA:ACQ:DWELL?",
    longest_dwell_s=0.01024,
    corrects=_librevna_corrects,
    unlevelled="DEV:STA:UNLEV?",
    trigger=("VNA:ACQ:STOP", "VNA:ACQ:SINGLE TRUE"),  # which would not restart a running sweep
    abort="VNA:ACQ:STOP",
    finished="VNA:ACQ:FIN?",
    overload="DEV:STA:ADCOVER?",
    running="VNA:ACQ:RUN",
    named=Named(
        "VNA:TRAC:LIST?",
        "VNA:TRAC:NEW {t}",
        "VNA:TRAC:DEL {t}",
        "VNA:TRAC:PARAM {t} {p}",
        "VNA:TRAC:PARAM? {t}",
    ),
    select=None,
    selected=None,
    data="VNA:TRAC:DATA? {t}",
    axis=None,
    binary=None,
    start="VNA:FREQ:START",
    stop="VNA:FREQ:STOP",
    points="VNA:ACQ:POINTS",
    bandwidth="VNA:ACQ:IFBW",
    power="VNA:STIM:LVL",
    sweep_type=None,
    sweep_time=None,
    correction=("VNA:CAL:ACTIVE",),
    averaging=None,
    average_count="VNA:ACQ:AVG",
    error_queue=False,
)
FAMILIES = {
    "pna": _PNA,
    "ena": _ENA,
    "fieldfox": _FIELDFOX,
    "znb": _ZNB,
    "zva": replace(_ZNB, identity=r"Rohde.*,\s*ZV"),
    "copper-mountain": _COPPER_MOUNTAIN,
    "librevna": _LIBREVNA,
}
