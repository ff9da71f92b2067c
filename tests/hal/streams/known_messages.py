"""Run by GNU Radio's Python: sends known samples and tags through the example's sink, once Enter is pressed.

Its arguments are the example's folder, and a case of gnu_radio_messages.json.
"""

import sys

import pmt
from gnuradio import blocks, gr

sys.path.insert(0, sys.argv[1])
from publish import publish

TIME = pmt.make_tuple(pmt.from_uint64(12), pmt.from_double(0.25))
OF_A_USRP = [("rx_time", TIME), ("rx_freq", pmt.from_double(2.4e9))]
EVERY_TYPE = [
    pmt.PMT_T,
    pmt.PMT_F,
    pmt.PMT_NIL,
    pmt.intern("symbol"),
    pmt.from_long(-7),
    pmt.from_long(2**40),
    pmt.from_complex(1 + 2j),
    pmt.cons(pmt.intern("a"), pmt.from_float(1.5)),
    pmt.to_pmt({"gain": 30.0, "locked": True}),
    pmt.make_vector(2, TIME),
    *(
        getattr(pmt, f"init_{kind}vector")(3, [1, 2, 3])
        for kind in ("u8", "s8", "u16", "s16", "u32", "s32", "u64", "s64", "f32", "f64", "c32", "c64")
    ),
]
case = sys.argv[2]
pairs = {"tagged": OF_A_USRP, "every_type": [(f"k{k}", value) for k, value in enumerate(EVERY_TYPE)]}.get(
    case, []
)
tags = [gr.tag_utils.python_to_tag((0, pmt.intern(key), value, pmt.PMT_F)) for key, value in pairs]

flowgraph = gr.top_block()
rows = [[complex(channel, n) / 8 for n in range(3)] for channel in range(2)]
sources = [blocks.vector_source_c(row, False, 1, [] if channel else tags) for channel, row in enumerate(rows)]
outputs = [(source, 0) for source in sources]
key = "array" if case == "keyed" else ""
print(publish(flowgraph, outputs, "tcp://127.0.0.1:*", tags=case != "bare", key=key), flush=True)
input()
flowgraph.run()
sys.stdin.read()
