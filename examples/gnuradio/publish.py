"""A GNU Radio flowgraph that publishes coherent channels for sparsebeam's `zmq` receiver.

    python3 publish.py --azimuth-deg 25

Run it with the Python that has GNU Radio. It needs no radio: it simulates one source before a line of antennas, half
a wavelength apart. For a radio, hand `publish` the outputs of your own source block, as in
`[(usrp, 0), (usrp, 1)]`, and leave the throttle out.
"""

import argparse
import cmath
import math

from gnuradio import analog, blocks, gr, zeromq


def publish(flowgraph, outputs, address, *, tags=True, key=""):
    """Send `outputs`, a (block, port) for each channel, through one sink. Returns the address that it is bound to."""
    channels = len(outputs)
    vectors = blocks.streams_to_vector(gr.sizeof_gr_complex, channels)
    vectors.set_max_output_buffer(1024)  # short buffers keep the latency down
    sink = zeromq.pub_sink(gr.sizeof_gr_complex, channels, address, 100, tags, -1, key)
    for channel, output in enumerate(outputs):
        flowgraph.connect(output, (vectors, channel))
    flowgraph.connect(vectors, sink)
    return sink.last_endpoint()


def simulated_outputs(flowgraph, channels, rate_hz, azimuth_deg):
    """A source of noise, 20 dB above each channel's own."""
    source = analog.noise_source_c(analog.GR_GAUSSIAN, 0.05, 1)
    throttle = blocks.throttle(gr.sizeof_gr_complex, rate_hz)
    throttle.set_max_noutput_items(1024)
    flowgraph.connect(source, throttle)
    outputs = []
    for channel in range(channels):
        path = blocks.multiply_const_cc(
            cmath.exp(1j * math.pi * channel * math.sin(math.radians(azimuth_deg)))
        )
        antenna = blocks.add_cc()
        flowgraph.connect(throttle, path, (antenna, 0))
        flowgraph.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 0.005, 2 + channel), (antenna, 1))
        outputs.append((antenna, 0))
    return outputs


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--address", default="tcp://127.0.0.1:5555")
    parser.add_argument("--channels", type=int, default=4)
    parser.add_argument("--rate-hz", type=float, default=250e3)
    parser.add_argument("--azimuth-deg", type=float, default=25.0)
    options = parser.parse_args()

    flowgraph = gr.top_block()
    outputs = simulated_outputs(flowgraph, options.channels, options.rate_hz, options.azimuth_deg)
    print(publish(flowgraph, outputs, options.address), flush=True)
    flowgraph.run()


if __name__ == "__main__":
    main()
