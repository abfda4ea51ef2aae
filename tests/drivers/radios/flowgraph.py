"""A real flowgraph, for the Python that has GNU Radio. Each line of input is a new amplitude."""

import sys

from gnuradio import analog, blocks, gr, zeromq

kind, tags = sys.argv[1], sys.argv[2] == "True"
graph = gr.top_block()
source = analog.sig_source_c(1e6, analog.GR_COS_WAVE, 251e3, 0.1)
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
