import struct
import subprocess
import threading
import time
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path

import numpy as np
import pytest
import zmq

from ma_hil.errors import DeviceError, InputError
from ma_hil_drivers.radios.gnuradio_stream import StreamReader
from ma_hil_drivers.radios.stream_clock import StreamClock
from tests.drivers.radios.bench import Bench, db, tables

STREAM = {"driver": "gnuradio", "address": "CHANGE-ME", "sample_rate_hz": 1e5, "timeout_s": 30}


@contextmanager
def sink_of(frames, backlog=0):
    """`frames(n)` is message n, of 1000 items. The first `backlog` come as fast as they can."""
    done = threading.Event()
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.linger = 0
        address = f"tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"

        def send():
            for number in count():
                while not done.is_set() and not socket.poll(10, zmq.POLLOUT):
                    pass
                if done.wait(0.01 * (number >= backlog)):
                    return
                with suppress(zmq.Again):  # the reader has just left
                    socket.send_multipart(frames(number), zmq.NOBLOCK)

        (thread := threading.Thread(target=send)).start()
        try:
            yield address
        finally:
            done.set()
            thread.join()


@contextmanager
def receiver_of(frames, backlog=0, **keys):
    with sink_of(frames, backlog) as address:
        radio = STREAM | {"address": address, "sink": "push"} | keys
        with closing(tables(radio).radio[0].open()) as receiver:
            yield receiver


def items(number):
    return np.arange(1000 * number, 1000 * number + 1000).astype(np.complex64).tobytes()


@pytest.mark.parametrize("sink", ["pub", "push"])
def test_the_virtual_stream_is_measured_where_the_antenna_is_now(sink):
    radio = STREAM | {"sink": sink, "reference": True, "calibration_db": -40}
    with Bench(radio, pilot={"max_offset_ppm": 5}, capture={"samples": 4096}) as b:
        b.radios.sources[0].frequency_hz -= 80e3  # into this narrow stream
        b.level = lambda points: 0.5 ** np.where(points[:, 1:] < 0, 0, points[:, :1])
        b.open()
        for x in 1, 0:
            measurement = b.measure(x)
            assert b.error_db(measurement) < 0.2 and measurement.channel is not None


def test_a_backlog_is_discarded():
    with receiver_of(lambda number: [items(number)], backlog=2000) as receiver:
        block = receiver.capture(2500, 0).real[0]
    assert block[0] >= 2000 * 1000 and (np.diff(block) == 1).all()


def test_keys_and_tags_are_skipped_and_a_capture_never_spans_a_gap():
    def frames(number):
        number += number // 5  # every sixth message is lost
        header = struct.pack("=HBQQ", 0x5FF0, 1, 1000 * number, number % 2)
        return [b"key", header + b"a tag of any length" * (number % 2) + items(number)]

    with receiver_of(frames) as receiver:
        assert (np.diff(receiver.capture(3500, 0).real[0]) == 1).all()


def test_a_capture_never_spans_an_overflow_but_may_span_a_mere_time_stamp():
    def frames(number):
        """Each tells the time of its item 400. Before every fourth of those, 7 items are lost."""
        index = 1000 * number + np.arange(1000)
        true = index + 7 * ((index - 400) // 4000 + 1)
        time = b"\x0c\0\0\0\x02" + struct.pack(">BQBd", 11, 17, 4, true[400] / 1e5)
        tag = struct.pack("=Q", index[400]) + b"\x02\0\x07rx_time" + time + b"\x01"
        header = struct.pack("=HBQQ", 0x5FF0, 1, index[0], 1)
        return [header + tag + true.astype(np.complex64).tobytes()]

    with receiver_of(frames) as receiver:
        for _ in range(2):
            assert (np.diff(receiver.capture(3500, 0).real[0]) == 1).all()


@pytest.mark.parametrize(
    ("frames", "keys", "message"),
    [
        (lambda n: [b"odd"], {}, "does not send complex items"),
        (lambda n: [items(n)], {"sink": "pub", "timeout_s": 0.05}, "no samples from.*PUB Sink"),
        (lambda n: [items(n) * 50], {"timeout_s": 1}, "runs faster than 100 kHz"),
    ],
)
def test_a_wrong_stream_is_explained(frames, keys, message):
    with receiver_of(frames, **keys) as receiver, pytest.raises(DeviceError, match=message):
        receiver.capture(1024, 0)


def test_what_cannot_be_done_from_here_is_refused():
    with pytest.raises(InputError, match="fix the gain in the flowgraph"):
        tables(STREAM | {"gain_db": 10})
    with pytest.raises(InputError, match="write it like"):
        tables(STREAM | {"address": "5555"}).open_radios()
    with closing(tables(STREAM | {"address": "5555"}).radio[0].open()) as receiver:
        receiver.tune(1e9, 1e5)
        with pytest.raises(InputError, match="cannot be retuned"):
            receiver.tune(2e9, 1e5)


@pytest.mark.parametrize("tags", [False, True])
@pytest.mark.parametrize("sink", ["pub", "push"])
def test_real_gnuradio(request, sink, tags):
    if not request.config.getoption("--gnuradio"):
        pytest.skip("needs --gnuradio, and GNU Radio for /usr/bin/python3")
    command = ["/usr/bin/python3", Path(__file__).with_name("flowgraph.py"), sink, str(tags)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as gr:
        radio = STREAM | {"address": gr.stdout.readline().strip(), "sink": sink}
        with closing(tables(radio | {"sample_rate_hz": 1e6}).open_radios()) as sounder:
            for amplitude in 0.5, 0.01, 0.2:
                time.sleep(0.5)  # a move, during which old samples pile up
                print(amplitude, file=gr.stdin, flush=True)
                gr.stdout.readline()
                power = sounder.measure(np.zeros((1, 2))).power
                assert db(power) == pytest.approx(db(amplitude**2), abs=0.01)


def test_real_gnuradio_marks_overflows(request):
    if not request.config.getoption("--gnuradio"):
        pytest.skip("needs --gnuradio, and GNU Radio for /usr/bin/python3")
    command = ["/usr/bin/python3", Path(__file__).with_name("flowgraph.py"), "pub", "overflows"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as gr:
        radio = STREAM | {"address": gr.stdout.readline().strip(), "sample_rate_hz": 1e6}
        with closing(tables(radio).radio[0].open()) as receiver:
            for _ in range(5):
                assert (np.diff(receiver.capture(19000, 0).real[0]) == 1).all()


def follow(clock, offsets_s, start_s=0.0):
    """One message every 10 ms."""
    for number, offset_s in enumerate(offsets_s):
        clock.note(start_s + 0.01 * number, offset_s)


def test_samples_that_time_stamps_show_to_be_lost_count_as_time():
    def frames(number):
        """Half a second is lost before each message."""
        stamp = b"\x0c\0\0\0\x02" + struct.pack(">BQBd", 11, 17, 4, 0.51 * number)
        tag = struct.pack("=Q", 1000 * number) + b"\x02\0\x07rx_time" + stamp + b"\x01"
        return [struct.pack("=HBQQ", 0x5FF0, 1, 1000 * number, 1) + tag + items(number)]

    with (
        sink_of(frames) as address,
        closing(StreamReader(address, "push", 1, 1e5)) as reader,
        reader.listening() as queue,
    ):
        starts_s = [queue.get(timeout=30).start_s for _ in range(3)]
    assert np.diff(starts_s) == pytest.approx([0.51, 0.51])


def test_a_block_lies_in_its_bracket_if_samples_were_lost_just_before_it():
    follow(clock := StreamClock(), [5.0] * 50)
    clock.hold_reference()
    earliest_s, latest_s = clock.bracket_s(recent_s=5.0, own_s=5.04)
    assert earliest_s <= 5.0 and latest_s >= 5.04


@pytest.mark.parametrize("drift", [-100e-6, 100e-6])
def test_the_drift_of_a_sample_clock_is_no_change_of_delay(drift):
    follow(clock := StreamClock(), [5.0] * 50)
    clock.hold_reference()
    true_s = 5.0 + drift * np.arange(0, 300, 0.01)
    jitter_s = np.random.default_rng(0).exponential(0.002, len(true_s))
    follow(clock, true_s + jitter_s, start_s=0.5)
    assert clock.take_lasting_change(0.008) is None
    assert clock.bracket_s(true_s[-1], true_s[-1]) == pytest.approx([true_s[-1]] * 2, abs=0.001)


def test_a_small_step_is_not_forgotten_but_leads_to_a_calibration_in_the_end():
    follow(clock := StreamClock(), [5.0] * 50)
    clock.hold_reference()
    follow(clock, [5.005] * 300, start_s=0.5)
    assert clock.take_lasting_change(0.008) is None
    follow(clock, [5.005] * 3000, start_s=3.5)
    assert clock.bracket_s(5.005, 5.005)[0] < 4.995
    assert clock.take_lasting_change(0.008) is not None
    assert clock.bracket_s(5.005, 5.005) == pytest.approx((5.005, 5.005))


@pytest.mark.parametrize(("slope", "backlog_s"), [(0.0, 0.0), (-0.05, 1.85)])
def test_a_long_delay_is_taken_for_lost_samples_unless_it_drains(slope, backlog_s):
    follow(clock := StreamClock(), [5.0] * 50)
    follow(clock, offsets_s := 7.0 + slope * np.arange(0, 3, 0.01), start_s=2.5)
    assert clock.backlog_s(offsets_s[-1]) == pytest.approx(backlog_s, abs=0.01)
