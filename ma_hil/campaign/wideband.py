"""What a campaign's traces say: at one frequency."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ma_hil.campaign.record import Record
from ma_hil.campaign.traces import BAND, Traces
from ma_hil.channel.band import nearest_point
from ma_hil.errors import InputError
from ma_hil.files.units import format_frequency
from ma_hil.geometry import Complexes, Floats

AnyRecord = TypeVar("AnyRecord", bound=Record)

# Relative. A frequency that is typed with seven digits, or stored in single precision, matches.
_FREQUENCY_TOLERANCE = 1e-6
_MOST_LISTED = 20  # frequencies in a message


def traces_of(campaign: Record) -> tuple[Floats, Traces]:
    if campaign.traces is None:
        raise InputError(
            f"{campaign.label} has no traces; they come from an analyser, or from a simulator "
            "with band_hz"
        )
    return campaign.arrays[BAND], campaign.traces


def has_phase(campaign: Record) -> bool:
    """If not, its traces are magnitudes."""
    return campaign.metadata["phase_reference"] != "none" and not np.isnan(campaign.channel).all()


def at_frequency(campaign: AnyRecord, frequency_hz: float) -> AnyRecord:
    """The campaign as if all of it had been measured at the nearest point of its traces."""
    band, traces = traces_of(campaign)
    point = nearest_point(band, frequency_hz)
    return with_values(campaign, traces[:, point], float(band[point]))


def same_frequency(one_hz: float, other_hz: float) -> bool:
    return abs(one_hz - other_hz) <= _FREQUENCY_TOLERANCE * max(one_hz, other_hz)


def tuned_to(
    campaign: Record, frequency_hz: float | None, rows: NDArray[np.bool_] | None = None
) -> tuple[Record, float]:
    """The campaign with some `rows` at a frequency, measured or from its traces; and which it is.

    The defaults are the measured frequency nearest to the carrier, and the good planned rows.
    """
    if rows is None:
        rows = campaign.good & campaign.planned
    if not rows.any():
        raise InputError(f"{campaign.label} holds no good measurement")
    measured_hz = np.unique(campaign.frequency_hz[rows])
    wanted_hz = campaign.geometry.frequency_hz if frequency_hz is None else frequency_hz
    nearest_hz = float(measured_hz[np.abs(measured_hz - wanted_hz).argmin()])
    if frequency_hz is None or _is_best_match(campaign, nearest_hz, wanted_hz):
        return campaign, nearest_hz
    if campaign.traces is None:
        listed = ", ".join(map(format_frequency, measured_hz[:_MOST_LISTED]))
        raise InputError(
            f"{campaign.label} was measured at {listed}, not at {format_frequency(wanted_hz)}"
        )
    narrow = at_frequency(campaign, wanted_hz)
    return narrow, narrow.geometry.frequency_hz


def _is_best_match(campaign: Record, measured_hz: float, wanted_hz: float) -> bool:
    if not same_frequency(measured_hz, wanted_hz):
        return False
    band_hz = campaign.trace_frequencies_hz
    if band_hz is None:
        return True
    # In a narrow band, several points of the traces lie within the tolerance.
    return bool(np.abs(band_hz - wanted_hz).argmin() == np.abs(band_hz - measured_hz).argmin())


def with_values(campaign: AnyRecord, values: Complexes, frequency_hz: float) -> AnyRecord:
    """With these (N, M, K) as its channel, and nothing left that holds only at the carrier."""
    about = campaign.metadata
    return replace(
        campaign,
        metadata=about | {"geometry": about["geometry"] | {"frequency_hz": frequency_hz}},
        arrays={k: v for k, v in campaign.arrays.items() if not k.startswith("predicted")},
        power=np.abs(values) ** 2,
        channel=values if has_phase(campaign) else np.full_like(values, complex(np.nan, np.nan)),
        frequency_hz=np.full(len(campaign), frequency_hz),
    )
