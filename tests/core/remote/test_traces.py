import numpy as np

from ma_hil import RemotePlatform, optimize
from ma_hil.remote.protocol import encode, with_trace
from tests.wideband import BAND, wide_rig

START_MM = np.array([(-20.0, 0.0), (20.0, 0.0)])  # a search may end at the region's edge


def test_a_served_rig_gives_the_traces_that_it_gives_at_home(serve):
    rig = wide_rig(2, users=2)
    local = rig.open()
    with RemotePlatform(serve(lambda at_mm: rig.open())) as remote:
        there, here = (optimize(each, budget=4).campaign for each in (remote, local))
        goal = START_MM + 1
        for each in remote, local:
            each.move(START_MM)
        swept = [[m.trace for _, m in each.sweep(goal, 5)] for each in (remote, local)]
    assert np.array_equal(there.trace_frequencies_hz, BAND)
    assert np.array_equal(there.traces, here.traces)
    assert len(swept[0]) > 2
    np.testing.assert_allclose(*swept, rtol=1e-7)


def test_a_trace_takes_under_twelve_bytes_a_value_on_the_wire():
    assert len(encode(with_trace(wide_rig(points=1601).open().measure()))) < 12 * 1601
