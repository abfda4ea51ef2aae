"""Traces as xarray variables that are read only where they are used. It imports xarray."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xarray import Variable
from xarray.backends import BackendArray
from xarray.core import indexing

from ma_hil.campaign.record import Record
from ma_hil.campaign.wideband import traces_of, with_values

AXIS = "trace_frequency"
_GRIDDED_VALUES = 1 << 21  # put on the grid at a time
Indices = NDArray[np.intp]


class _OnDemand(BackendArray):
    """`read` is given the wanted indices of the leading axes, each as an array."""

    def __init__(self, shape: tuple[int, ...], read: Callable[..., Any], leading: int) -> None:
        self.shape, self.dtype = shape, np.dtype(complex)
        self._read, self._leading = read, leading

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._outer)

    def _outer(self, key: tuple[Any, ...]) -> NDArray[Any]:
        chosen = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        values = self._read(*(np.ravel(each) for each in chosen[: self._leading]))
        for axis in range(self._leading, len(chosen)):
            if not np.array_equal(chosen[axis], range(self.shape[axis])):
                values = values.take(np.ravel(chosen[axis]), axis)
        return np.asarray(values).reshape([np.size(each) for each in chosen if np.ndim(each)])


def by_measurement(campaign: Record) -> Variable:
    traces = traces_of(campaign)[1]
    array = _OnDemand(traces.shape, lambda rows, points: traces[rows, points], 2)
    return Variable(("measurement", AXIS, "antenna", "user"), indexing.LazilyIndexedArray(array))


def by_place(campaign: Record, on_grid: Callable[[Record], Any], size: tuple[int, ...]) -> Variable:
    """On a grid of `size`. Where phases do not compare, it is the root of the mean power."""
    traces = traces_of(campaign)[1]
    count, points, antennas, users = traces.shape

    def read(wanted: Indices) -> NDArray[Any]:
        found = np.empty((len(wanted), users, *size), dtype=complex)
        step = max(_GRIDDED_VALUES // (count * antennas * users), 1)
        for start in range(0, len(wanted), step):
            # The frequencies pass for further users, which share the grid's cells.
            values = traces[:, wanted[start : start + step]].swapaxes(1, 2)
            grid = on_grid(with_values(campaign, values.reshape(count, antennas, -1), carrier_hz))
            part = np.sqrt(grid.power) if grid.channel is None else grid.channel
            found[start : start + step] = part.reshape(-1, users, *size)
        return found

    carrier_hz, array = campaign.geometry.frequency_hz, _OnDemand((points, users, *size), read, 1)
    return Variable((AXIS, "user", "y", "x"), indexing.LazilyIndexedArray(array))
