import json
from itertools import count

import numpy as np
import pytest

from ma_hil import analyze
from tests.rooms import HERTZ, write_map


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def analysed(tmp_path):
    """The analysis of values at points, which must also print and be strict JSON."""
    numbers = count()

    def call(points, values, options=None, **columns):
        path = write_map(tmp_path / f"{next(numbers)}.csv", points, values, **columns)
        found = analyze(path, HERTZ, **options or {})
        assert "Paths" in str(found) and json.dumps(found.summary(), allow_nan=False)
        return found

    return call
