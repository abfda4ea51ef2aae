"""A real flowgraph, for the Python that has GNU Radio. Each line of input is a new amplitude."""

import sys

import pmt
from gnuradio import analog, blocks, gr, zeromq


def overflowing():
    """Counts, but loses 7 items in every 20,000. Every 5000th has a time tag, as UHD makes it."""
    counts = [index + 7 * (index // 20_000) for index in range(200_000)]
    stamps = []
    for index in range(0, len(counts), 5000):
        time = pmt.make_tuple(pmt.from_uint64(17), pmt.from_double(counts[index] / 1e6))
        stamps.append(gr.tag_utils.python_to_tag((index, pmt.intern("rx_time"), time, pmt.PMT_F)))
    return blocks.vector_source_c(counts, True, 1, stamps)


kind, tags = sys.argv[1], sys.argv[2] != "False"
graph = gr.top_block()
source = analog.sig_source_c(1e6, analog.GR_COS_WAVE, 251e3, 0.1)
if sys.argv[2] == "overflows":
    source = overflowing()
throttle = blocks.throttle(gr.sizeof_gr_complex, 1e6)
tagger = blocks.stream_to_tagged_stream(gr.sizeof_gr_complex, 1, 5000, "packet")
make = zeromq.pub_sink if kind == "pub" else zeromq.push_sink
sink = make(gr.sizeof_gr_complex, 1, "tcp://127.0.0.1:*", 100, tags)
graph.connect(source, throttle, tagger, sink)
graph.start()
print(sink.last_endpoint().rstrip("\0"), flush=True)
for line in sys.stdin:
    source.set_amplitude(float(line))
    print("set", flush=True)
graph.stop()
