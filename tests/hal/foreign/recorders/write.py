"""Have other projects' own writers save `captures.heard()`, as the files beside this one.

Save that array as heard.npy, and run with a Python that has the library: python write.py gnuradio|digital_rf|soundfile
The files here are from GNU Radio 3.10.12, Digital RF 2.6.14 and soundfile 0.14.0.
"""

import sys
from pathlib import Path

import numpy as np

X = np.load("heard.npy")  # (4, 600)
RATE_HZ = 10**6
START_S = 1767225600


def gnuradio():
    import pmt
    from gnuradio import blocks, gr

    def tag(offset, key, value):
        return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))

    def stamp(offset, count):
        return tag(
            offset, "rx_time", pmt.make_tuple(pmt.from_uint64(START_S), pmt.from_double(count / RATE_HZ))
        )

    def write(name, source, item_bytes, kind, is_detached):
        sink = blocks.file_meta_sink(
            item_bytes, name, RATE_HZ, 1, kind, True, 250, pmt.make_dict(), is_detached
        )
        graph = gr.top_block()
        graph.connect(source, sink)
        graph.run()
        sink.close()

    tuned = tag(0, "rx_freq", pmt.from_double(2.4e9))
    # As a USRP tags its streams. After 300 samples an overflow loses 1000, and before that comes another tag.
    tags = [stamp(0, 0), tuned, tag(100, "burst", pmt.PMT_T), stamp(300, 1300)]
    for number, row in enumerate(X[:2]):
        write(
            f"inline{number}.dat",
            blocks.vector_source_c(row.tolist(), False, 1, tags),
            8,
            blocks.GR_FILE_FLOAT,
            False,
        )
    write(
        "vector.dat",
        blocks.vector_source_c(X.T.ravel().tolist(), False, 4, []),
        32,
        blocks.GR_FILE_FLOAT,
        False,
    )
    words = np.ascontiguousarray(X.T).view(float).astype(int).ravel().tolist()
    write("detached.dat", blocks.vector_source_s(words, False, 8, tags), 16, blocks.GR_FILE_SHORT, True)
    retuned = [tuned, tag(50, "rx_freq", pmt.from_double(2.5e9))]
    write(
        "retuned.dat",
        blocks.vector_source_c(X[0, :99].tolist(), False, 1, retuned),
        8,
        blocks.GR_FILE_FLOAT,
        False,
    )


def digital_rf():
    """Files of 1 ms. Each recording starts 0.9 ms into one, and loses 5 samples after 300."""
    import digital_rf as drf

    first = START_S * RATE_HZ + 900
    words = np.ascontiguousarray(X.T).view(float).astype("i2")
    for name, data, is_continuous in (
        ("drf/ch0", words[:, :4], True),
        ("drf/ch1", X[2].astype("c8"), True),
        ("drf/ch2", X[3].astype("c8"), False),
    ):
        Path(name, "metadata").mkdir(parents=True)
        subchannels = data.size // len(data) // (2 if data.dtype.kind == "i" else 1)
        keys = {"num_subchannels": subchannels, "is_continuous": is_continuous, "marching_periods": False}
        with drf.DigitalRFWriter(name, data.dtype, 3600, 1, first, RATE_HZ, 1, "heard", **keys) as writer:
            writer.rf_write(np.ascontiguousarray(data[:300]))
            writer.rf_write(np.ascontiguousarray(data[300:]), 305)
        metadata = drf.DigitalMetadataWriter(f"{name}/metadata", 3600, 1, RATE_HZ, 1, "metadata")
        metadata.write(first, {"center_frequencies": np.full(subchannels, 2.4e9)})


def soundfile():
    import soundfile

    words = np.ascontiguousarray(X.T).view(float).astype("i2")
    soundfile.write("big16.wav", words, RATE_HZ, "PCM_16", "BIG")
    soundfile.write("big24.wav", 256 * words.astype("i4"), RATE_HZ, "PCM_24", "BIG")


{"gnuradio": gnuradio, "digital_rf": digital_rf, "soundfile": soundfile}[sys.argv[1]]()
