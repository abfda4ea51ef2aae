"""A map from any source: samples with their places in a plane, their users and frequencies."""

import re
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from ma_hil.errors import InputError
from ma_hil.files.caps import MAX_TABLE_ROWS
from ma_hil.files.sheets.angles import is_angle, not_positions
from ma_hil.files.sheets.contents import factorized, listing
from ma_hil.files.sheets.groups import codes_of, require_repeats
from ma_hil.files.sheets.numbers import is_number
from ma_hil.files.sheets.plane import plane_of
from ma_hil.files.sheets.plausibility import note_outliers, note_smoother_grid, note_tiny_region
from ma_hil.files.sheets.repeats import accept_axes_of_repeats, steadied, tell_unlike_repeats
from ma_hil.files.sheets.rows import numbers_of, users_of
from ma_hil.files.sheets.sheet import Sheet
from ma_hil.files.text import printable
from ma_hil.files.units import format_frequency
from ma_hil.geometry import LIGHT_MM_S, Complexes, Floats
from ma_hil.geometry.quantities import HERTZ

COLUMNS = "x_mm, y_mm, and power_db or re and im"
_NEAR = 0.01  # within a sweep, a frequency this near to a point picks it
# What our own exports tell beside the values.
_OWN_NUMBERS = (
    "measurement antenna commanded_x_mm commanded_y_mm rig_time_s noise_power estimate_variance "
    "phase_segment sweep position_std_x_mm position_std_y_mm velocity_x_mm_s velocity_y_mm_s "
    "power_linear"
)
_OWN_TEXT = "purpose flags phase_reference"
Rows = NDArray[np.bool_]


@dataclass
class Map:
    """N samples. Repeats are still apart, and are true ones."""

    points_mm: Floats  # (N, 2)
    plane: str  # the file's axes that those are along, as "xz"
    level_mm: float | None  # where the plane lies on the third
    users: list[str]
    user: NDArray[np.intp]  # an index into those
    frequency_hz: Floats
    power: Floats
    channel: Complexes | None
    power_unit: str
    good: Rows  # a flagged row is here only if it is of our own export
    places: NDArray[np.intp]  # the same for repeats
    band_hz: Floats | None = None
    traces: Complexes | None = None  # (N, F); magnitudes, if there is no channel
    own: dict[str, NDArray[Any]] = field(default_factory=dict)

    @property
    def coherent(self) -> bool:
        lasting = set(self.own.get("phase_reference", np.array([])).tolist()) <= {"", "absolute"}
        return self.channel is not None and lasting


def map_of(sheet: Sheet, wanted_hz: float | None, with_flagged: bool = False) -> Map:
    """At the wanted frequency or, if that is None, at all."""
    if not (sheet.has("x") or sheet.has("y") or sheet.has("z")):
        _refuse_no_positions(sheet)
    names = {column.name for column in sheet.columns}
    ours = {"measurement", "antenna", "phase_reference"} <= names
    flags, codes = (
        factorized(sheet.text("flags")) if sheet.has("flags") else ([""], [0] * len(sheet))
    )
    good = np.isin(flags, ("", "0"))[codes]
    if not good.all() and not ours:
        sheet.notes.append(f"{(~good).sum():,} row(s) with a flag are left out")
    rows = good | (ours and with_flagged)
    channel, power, unit = _values(sheet)
    hertz, band, traces = _frequencies(sheet, wanted_hz, rows), None, None
    if sheet.contents.band:
        band, traces = hertz, _traces(sheet, channel, power)
        hertz, point = _point(sheet, band, wanted_hz, power.ndim > 1)
        if point is not None:
            power = power[:, point] if power.ndim > 1 else np.abs(traces[:, point]) ** 2
            channel = None if channel is None else traces[:, point].copy()
        if wanted_hz is not None or len(band) == 1:
            band = traces = None
    elif wanted_hz is not None and rows.any() and sheet.has("frequency"):
        rows &= hertz == chosen_frequency(sheet, np.unique(hertz[rows & (hertz > 0)]), wanted_hz)
    measured = ~np.isnan(power) if traces is None else ~np.isnan(traces).all(axis=1)
    if (empty := rows & good & ~measured).any():
        sheet.notes.append(f"{empty.sum():,} row(s) with no value are left out")
    rows &= measured | ~good
    if not (rows & good).any():
        raise InputError(f"{sheet.path} holds no usable sample: each has a flag, or no value")
    if rows.sum() > MAX_TABLE_ROWS:
        sheet.refuse_header(
            f"it has more than the limit of {MAX_TABLE_ROWS:,} samples; pick a part, as with "
            + sheet.options.spelt("where", "z=50")
        )
    sheet.require(~rows | (hertz > 0), lambda _: "the frequency is missing, or not above 0")
    plane, level, points = plane_of(sheet, rows, LIGHT_MM_S / np.where(rows, hertz, 1.0))
    places = codes_of(*points.round(6).T, hertz[rows])
    users, user = users_of(sheet, rows, places)
    places = codes_of(places, user)
    own = _own(sheet, rows, ours)
    if sheet.contents.band and point is not None:
        own.pop("power_linear", None)  # which is the carrier's
    if sheet.contents.of_folder:
        amplitudes = np.sqrt(power) if channel is None else channel
        accept_axes_of_repeats(sheet, rows, places, amplitudes[rows])
    require_repeats(sheet, rows, places, points)
    if not ours:
        tell_unlike_repeats(sheet, places, power[rows])
        peak = power if traces is None else np.fmax.reduce(np.abs(traces), axis=1) ** 2
        note_outliers(sheet, rows, points, user, peak[rows], unit)
        note_smoother_grid(sheet, points, power[rows])
        note_tiny_region(sheet, points, LIGHT_MM_S / hertz[rows].max())
    order = slice(None) if band is None else np.argsort(band)
    return Map(
        *(points, plane, level, users, user, hertz[rows], power[rows]),
        *(None if channel is None else channel[rows], unit, good[rows], places),
        None if band is None else band[order],
        None if traces is None else traces[rows][:, order],
        own,
    )


def _refuse_no_positions(sheet: Sheet) -> NoReturn:
    """Offer only the options that can make a right map of this source."""
    spelt = sheet.options.spelt
    columns = [c for c in sheet.columns if not c.quiet or c.counts_axis]
    angles = [column.name for column in columns if is_angle(column)]
    if sheet.has("azimuth") and any(map(sheet.has, ("elevation", "zenith", "theta"))):
        sheet.refuse_header(
            f"it has directions but no positions: {not_positions(angles)}. Paths go in paths_file "
            "of [simulator]"
        )
    # These columns hold numbers whose meaning is not known.
    unknown = [
        column
        for column in columns
        if not (column.header or column.counts_axis or column.name in angles)
        and is_number(str(column.cells.flat[0]))
    ]
    if angles and not unknown:
        sheet.refuse_header(not_positions(angles))
    remedies = []
    if sheet.contents.of_folder:
        problem = "the files' names give no x and y, as x10_y20.csv does, and no index lists them"
        numbers = [column.name for column in unknown if re.fullmatch(r"name\d+", column.name)]
        if numbers:
            pairs = ",".join(f"{axis}={name}" for axis, name in zip("xy", numbers, strict=False))
            remedies.append(
                f"If numbers in the names do, add {spelt('columns', pairs)} and their unit"
            )
        if numbers and not angles:
            remedies.append(
                f"If they only count, add {spelt('grid_shape', 'NXxNY')} "
                + spelt("grid_step", "STEP")
            )
    else:
        bare = all(column.name.isdecimal() for column in columns)
        problem = (
            f"found no {'header row' if bare else 'column'} naming {sheet.expected}, in "
            f"{len(sheet):,} row(s)"
        )
        if len(columns) > 1:
            remedies.append(
                "Say which column is what, by name or by number from 1, with "
                f"{spelt('columns', 'x=COLUMN,y=COLUMN,power=COLUMN')}, and give their units "
                f"with {spelt('units', 'UNIT,UNIT')}"
            )
        if not angles and len(columns) > 2:
            remedies.append(f"A matrix needs its step, as in {spelt('grid_step', '10mm')}")
        if not angles:
            remedies.append(
                f"A list of values needs {spelt('grid_shape', 'NXxNY')} "
                + spelt("grid_step", "STEP")
            )
    if angles:
        remedies.append(not_positions(angles))
    sheet.refuse_layout(". ".join([problem, *remedies]))


def _values(sheet: Sheet) -> tuple[Complexes | None, Floats, str]:
    channel, power = sheet.complex_values(), sheet.power()
    if channel is None or (power and np.isnan(channel).all()):
        if channel is not None and not sheet.has("phase_reference"):
            sheet.notes.append("its columns for the phase are empty, so only powers are read")
        return None, *(power or sheet.refuse_no_values())
    linear = np.abs(channel) ** 2
    if power and not sheet.has("phase_reference") and _disagrees(sheet, power[0], linear):
        power = None
    unit = power[1] if power else sheet.complex_unit()
    if power and sheet.has("phase") and (lost := np.isnan(channel) & (power[0] == 0)).any():
        channel[lost] = linear[lost] = 0  # silence has no phase
    return channel, linear, unit


def _disagrees(sheet: Sheet, power: Floats, linear: Floats) -> bool:
    """A power beside complex values lends them its unit only if it is their own."""
    if power.shape == linear.shape:
        both = (power > 0) & (linear > 0)
        if not both.any() or np.median(abs(np.log10(power[both] / linear[both]))) < 0.05:
            return False
    column = sheet.drop_power()
    sheet.notes.append(
        f"{column.name!r} is not the power of the complex values, which are taken; "
        f"{sheet.options.spelt('columns', f'power={column.name}')} takes it instead"
    )
    return True


def _frequencies(sheet: Sheet, wanted_hz: float | None, rows: Rows) -> Floats:
    if wanted_hz and sheet.has("frequency") and sheet.column("frequency")[0].component:
        header, column = sheet.column("frequency")  # `lo_freq` need not be what was received
        scale = HERTZ.get(sheet.meanings.unit(header, column, header.unit) or "", 1.0)
        if not np.isclose(numbers_of(column), wanted_hz / scale, rtol=_NEAR).any():
            del sheet.held["frequency", None]
    if sheet.has("frequency"):
        own = sheet.frequency_hz()
        return own if sheet.contents.band else steadied(sheet, own, wanted_hz)
    told = sheet.contents.frequency_hz
    if told and not wanted_hz:
        sheet.notes.append(f"the frequency, {format_frequency(told)}, is from the file's preamble")
    elif told and wanted_hz and not np.isclose(told, wanted_hz, rtol=_NEAR):
        sheet.notes.append(f"its preamble gives another frequency, {format_frequency(told)}")
    if not (hertz := wanted_hz or told):
        option = "frequency_hz" if sheet.contents.in_memory else "--frequency-hz"
        raise InputError(
            f"{sheet.path} does not give its frequency; add {option}, as in 920MHz, or name "
            f"its column with {sheet.options.spelt('columns', 'frequency=COLUMN')}"
            + "".join(f"\nNote: {printable(note)}" for note in dict.fromkeys(sheet.notes))
        )
    return np.full(len(rows), hertz)


def _traces(sheet: Sheet, channel: Complexes | None, power: Floats) -> Complexes:
    if power.ndim > 1:
        return np.sqrt(power).astype(complex) if channel is None else channel
    for column in (c for c in sheet.columns if c.name == "trace"):  # of our own export
        sheet.used[column] = "traces"
        return column.cells
    sheet.refuse_header("the values that were chosen are not those of its sweeps")


def _point(
    sheet: Sheet, band: Floats, wanted_hz: float | None, swept: bool
) -> tuple[Floats, int | None]:
    """Each row's frequency, and the point of the sweeps that is at it. None: the rows' own."""
    if not (band > 0).all() or len(np.unique(band)) < len(band):
        sheet.refuse_header(
            f"the frequencies of a sweep must differ and be above 0: {listing(band, 8)}"
        )
    carrier = sheet.contents.frequency_hz
    if not swept and carrier and np.isclose(carrier, wanted_hz or carrier, rtol=1e-9):
        return np.full(len(sheet), carrier), None
    middle = band[np.abs(band - (carrier or np.sort(band)[(len(band) - 1) // 2])).argmin()]
    hertz = middle if wanted_hz is None else chosen_frequency(sheet, np.sort(band), wanted_hz)
    return np.full(len(sheet), hertz), int((band == hertz).argmax())


def chosen_frequency(sheet: Sheet, present: Floats, wanted_hz: float) -> float:
    if not len(present):
        sheet.refuse_header("the frequency is missing in every row")
    nearest = float(present[np.abs(present - wanted_hz).argmin()])
    if not np.isclose(nearest, wanted_hz, rtol=1e-6):
        if not (present[0] < wanted_hz < present[-1] and abs(nearest / wanted_hz - 1) < _NEAR):
            raise InputError(
                f"{measured_at(sheet.path, present)}; the nearest is {format_frequency(nearest)}"
            )
        sheet.notes.append(
            f"the nearest frequency that it has is taken, {format_frequency(nearest)}"
        )
    return nearest


def measured_at(path: object, present: Floats) -> str:
    listed = listing(map(format_frequency, present), 12)
    return f"{path} was measured at {listed}; give one of these as --frequency-hz"


def _own(sheet: Sheet, rows: Rows, ours: bool) -> dict[str, NDArray[Any]]:
    if not sheet.has("phase_reference"):
        return {}
    found: dict[str, NDArray[Any]] = {
        "phase_reference": np.array(sheet.text("phase_reference"))[rows]
    }
    beside = sheet.path.with_name(f"{sheet.path.stem}.traces.csv") if sheet.path.is_file() else None
    if ours and beside and sheet.path.suffix == ".csv" and beside.exists():
        sheet.notes.append(f"this table has only the carrier; {beside.name} has every frequency")
    for column in sheet.columns:
        column.quiet |= ours and column.name == "campaign"
        if ours and column.name in f"{_OWN_NUMBERS} {_OWN_TEXT} time_utc source".split():
            sheet.used.setdefault(column, "")
        # Only in a table as we export it: in another, a sweep is more likely an analyser's.
        if column.name in (_OWN_NUMBERS.split() if ours else ["sweep"]):
            found[column.name] = numbers_of(column)[rows]
        elif ours and column.name in _OWN_TEXT.split() and column.is_text:
            found[column.name] = column.cells[rows]
    return found
