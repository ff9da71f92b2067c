"""Damaged requests to our own emulators get a refusal, and leave them serving."""

import re
import socket
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsebeam.hal import open_bench
from sparsebeam.hal.emulators import emulate

WORDS = "READ WRITE OPEN CLOSE READBUF WRITEBUF SET TIMEOUT iio:device0 INPUT FREQ POW OUTP :CHAN:1:SETATT: LD ? ;"
TOKENS = st.sampled_from([*WORDS.split(), "-1", "1e999", "nan", "9" * 30, "3"]).map(str.encode) | st.binary(
    max_size=4
)
LINES = st.lists(st.lists(TOKENS, max_size=5).map(b" ".join), min_size=1, max_size=4)


@pytest.mark.usefixtures("libiio")
def test_damaged_requests_crash_no_emulator(capfd):
    with emulate("visa-combiner", instruments=True) as emulation:
        ports = set(re.findall(r"127\.0\.0\.1:+(\d+)", emulation.path.read_text()))
        assert len(ports) >= 4

        @given(LINES)
        def send(lines):
            for port in ports:
                with socket.create_connection(("127.0.0.1", int(port)), 5) as link, suppress(ConnectionError):
                    link.sendall(b"\r\n".join([*lines, b""]))
                    link.shutdown(socket.SHUT_WR)
                    while link.recv(4096):
                        pass

        send()
        with open_bench(emulation.path) as bench:
            assert bench.dwell(bench.setup.network.mask + 0j).samples.any()
    assert "Traceback" not in capfd.readouterr().err
