"""Find numbers of a geometry that were probably typed in another unit.

Each number is compared with the wavelength and with the size of real mechanics. Both must speak
against it, so that neither a millimetre-wave rig nor a VHF rig gets a warning.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

SPACING = "min_spacing_mm"

_USUAL_HZ = (300e6, 300e9)  # three decades, so only one wrong prefix leads into this range
_HIGHEST_HZ = 400e9
_NEAR_FIELD_HZ = (6.78e6, 13.56e6, 27.12e6, 40.68e6)  # ISM bands, where coils are scanned closely
_FLAT_WAVELENGTHS = 0.05  # over a shorter distance, a far field hardly changes
_HUGE_WAVELENGTHS = 200.0
_QUARTER_WAVE = 0.24  # wavelengths; a little less than 1/4, because people round
_TENTH_WAVE = 0.095
_SMALL_STAGE_MM = 50.0
_LARGE_STAGE_MM = 3000.0
_LARGEST_MM = 50_000.0
_CONNECTOR_MM = 10.0  # the width of an SMA connector, with room to turn its nut
_TINY_MM = 0.5


class Limits(Protocol):
    """The numbers of a `Geometry`. They need not allow any pose."""

    @property
    def frequency_hz(self) -> float: ...
    @property
    def wavelength_mm(self) -> float: ...
    @property
    def min_spacing_mm(self) -> float: ...
    @property
    def regions_mm(self) -> Sequence[Sequence[float]]: ...
    @property
    def keep_out_mm(self) -> Sequence[Sequence[float]]: ...


class UnitDoubt(NamedTuple):
    key: str  # as in a rig file
    text: str  # what is odd, and the probable meaning

    def __str__(self) -> str:
        return f"{self.key} {self.text}"


def unit_doubts(limits: Limits) -> list[UnitDoubt]:
    """Lengths are judged at the frequency that was probably meant."""
    size_mm = _size_mm(limits.regions_mm)
    meant_hz = _meant_hz(limits)
    wavelength_mm = limits.wavelength_mm * limits.frequency_hz / meant_hz
    texts = {
        "frequency_hz": _frequency(limits, meant_hz, size_mm),
        "region_mm": _region(size_mm, wavelength_mm),
        SPACING: _spacing(limits, wavelength_mm, size_mm),
        "keep_out_mm": _keep_out(limits.keep_out_mm, wavelength_mm, size_mm),
    }
    return [UnitDoubt(key, text) for key, text in texts.items() if text]


def is_spacing_implausible(limits: Limits) -> bool:
    """Whether real antennas would probably touch before the guard stops them."""
    if len(limits.regions_mm) < 2:
        return False
    # If the frequency is in doubt too, the lower one is the safe choice.
    wavelength_mm = limits.wavelength_mm * max(limits.frequency_hz / _meant_hz(limits), 1)
    # A spacing of 0 is no wrong unit, and does no harm if the regions keep the antennas apart.
    spacing_mm = limits.min_spacing_mm or _least_gap_mm(limits.regions_mm)
    if spacing_mm < min(_TENTH_WAVE * wavelength_mm, _CONNECTOR_MM):
        return True
    return spacing_mm <= _TINY_MM and spacing_mm < _QUARTER_WAVE * wavelength_mm


def _meant_hz(limits: Limits) -> float:
    frequency_hz = limits.frequency_hz
    wavelengths = _size_mm(limits.regions_mm) / limits.wavelength_mm
    if frequency_hz > _HIGHEST_HZ and wavelengths > _HUGE_WAVELENGTHS:
        return frequency_hz / 1000.0 ** math.ceil(math.log(frequency_hz / _USUAL_HZ[1], 1000))
    near_field = any(math.isclose(frequency_hz, hz, rel_tol=0.003) for hz in _NEAR_FIELD_HZ)
    if frequency_hz < _USUAL_HZ[0] and 0 < wavelengths < _FLAT_WAVELENGTHS and not near_field:
        return frequency_hz * 1000.0 ** math.ceil(math.log(_USUAL_HZ[0] / frequency_hz, 1000))
    return frequency_hz


def _frequency(limits: Limits, meant_hz: float, size_mm: float) -> str | None:
    stated_hz = limits.frequency_hz
    if meant_hz == stated_hz:
        return None
    wavelength_mm = limits.wavelength_mm
    text = (
        f"is {_with_unit(stated_hz)}, so the region of {size_mm:g} mm is "
        f'{size_mm / wavelength_mm:.2g} wavelengths wide. Did you mean "{_with_unit(meant_hz)}"?'
    )
    if size_mm < _SMALL_STAGE_MM and _FLAT_WAVELENGTHS * wavelength_mm < 1000 * size_mm:
        text += f' Or is the region in metres ("{size_mm:g} m")?'
    return text


def _with_unit(hertz: float) -> str:
    if hertz < 1e6:
        return f"{hertz:g} Hz"
    return f"{hertz / 1e6:g} MHz" if hertz < 1e9 else f"{hertz / 1e9:g} GHz"


def _region(size_mm: float, wavelength_mm: float) -> str | None:
    found = f"spans {size_mm:g} mm, which is {size_mm / wavelength_mm:.2g} wavelengths."
    if size_mm > max(_LARGEST_MM, _HUGE_WAVELENGTHS * wavelength_mm):
        return f'{found} Did you mean micrometres ("{size_mm:g} um" is {size_mm / 1000:g} mm)?'
    least_mm = max(min(_QUARTER_WAVE * wavelength_mm, _SMALL_STAGE_MM), _TINY_MM)
    if not 0 < size_mm < least_mm:
        return None
    most_mm = max(_LARGE_STAGE_MM, 5 * wavelength_mm)
    return f"{found} {_meanings(size_mm, wavelength_mm, least_mm, most_mm)}"


def _spacing(limits: Limits, wavelength_mm: float, size_mm: float) -> str | None:
    spacing_mm = limits.min_spacing_mm
    if spacing_mm == 0 or not is_spacing_implausible(limits):
        return None
    least_mm = max(min(_TENTH_WAVE * wavelength_mm, _CONNECTOR_MM), 2 * spacing_mm)
    most_mm = max(size_mm / 2, 2 * wavelength_mm)
    return (
        f"is {spacing_mm:g} mm, which is {spacing_mm / wavelength_mm:.2g} wavelengths. "
        f"{_meanings(spacing_mm, wavelength_mm, least_mm, most_mm)}"
    )


def _keep_out(boxes: Sequence[Sequence[float]], wavelength_mm: float, size_mm: float) -> str | None:
    """A rectangle that is far smaller than the region, and than any obstacle, protects nothing."""
    for number, box in enumerate(boxes, 1):
        side_mm = _size_mm([box])
        if 0 < side_mm < min(size_mm / 100, _CONNECTOR_MM):
            meanings = _meanings(side_mm, wavelength_mm, size_mm / 20, size_mm)
            return f"has a rectangle (number {number}) of only {side_mm:g} mm. {meanings}"
    return None


def _meanings(number: float, wavelength_mm: float, least_mm: float, most_mm: float) -> str:
    """Name the units in which the number is a length from `least_mm` to `most_mm`."""
    units = ("wavelengths", "wl", wavelength_mm), ("metres", "m", 1e3), ("centimetres", "cm", 10.0)
    fitting = [
        f'{name} ("{number:g} {symbol}" is {number * unit_mm:.4g} mm)'
        for name, symbol, unit_mm in units
        if least_mm <= number * unit_mm <= most_mm
    ]
    if not fitting:
        return 'A bare number is in mm; another unit is written as in "0.5 wl" or "0.2 m".'
    return f"Did you mean {' or '.join(fitting)}?"


def _size_mm(boxes: Sequence[Sequence[float]]) -> float:
    """The longer side of the rectangle that encloses them all."""
    width = max(box[1] for box in boxes) - min(box[0] for box in boxes)
    height = max(box[3] for box in boxes) - min(box[2] for box in boxes)
    return max(width, height)


def _least_gap_mm(boxes: Sequence[Sequence[float]]) -> float:
    gaps = []
    for number, first in enumerate(boxes):
        for second in boxes[:number]:
            gap_x = max(first[0] - second[1], second[0] - first[1], 0)
            gap_y = max(first[2] - second[3], second[2] - first[3], 0)
            gaps.append(math.hypot(gap_x, gap_y))
    return min(gaps)
