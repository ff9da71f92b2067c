"""Another program on a Phaser that is being tracked with. As a script, it does so through the real iiod."""

import errno
import itertools
import json

import numpy as np

from iio_links import raise_loopback, real_iiod
from sparsebeam.controllers import DirectionFinder
from sparsebeam.hal import DeviceError, open_bench
from sparsebeam.hal.emulators import emulate

AZIMUTH_DEG = 25.0
SCENE = {"simulation": {"sources": [{"azimuth_deg": AZIMUTH_DEG, "waveform": "tone", "snr_db": 20.0}]}}
HANN = (15, 52, 95, 123, 123, 95, 52, 15)


class OtherProgram:
    """It knows nothing of sparsebeam's lock, as ADI's GUI does not. `changes` are what it may do."""

    def __init__(self, uri, beamformer_uri):
        import iio

        self._iio = iio
        self._pluto = iio.Context(uri)
        self._pi = iio.Context(beamformer_uri)
        self._chips = [self._pi.find_device(label) for label in ("BEAM0", "BEAM1")]
        self.changes = [self.taper, self.steer, self.unbalance, self.retune, self.switch_off]

    def taper(self):
        self._set_paths("hardwaregain", HANN)

    def steer(self):
        self._set_paths("phase", 45.0 * np.arange(8))

    def switch_off(self):
        self._set_paths("powerdown", [1, 1, 0, 0, 0, 0, 0, 0])

    def unbalance(self):
        self._pluto.find_device("ad9361-phy").find_channel("voltage1").attrs["hardwaregain"].value = "22"

    def retune(self):
        self._pi.find_device("adf4159").find_channel("altvoltage0", True).attrs[
            "frequency"
        ].value = "3150100000"

    def try_the_stream(self):
        """The error number of each: setting the count of buffers, reading, and opening a cyclic buffer."""
        stream = self._pluto.find_device("cf-ad9361-lpc")
        for channel in stream.channels:
            channel.enabled = True
        attempts = (
            lambda: stream.set_kernel_buffers_count(4),
            lambda: self._iio.Buffer(stream, 1024).refill(),
            lambda: self._iio.Buffer(stream, 1024, cyclic=True),
        )
        return [_error_of(attempt) for attempt in attempts]

    def _set_paths(self, name, values):
        for (chip, n), value in zip(itertools.product(self._chips, range(4)), values, strict=True):
            chip.find_channel(f"voltage{n}").attrs[name].value = str(value)
        for chip in self._chips:
            chip.attrs["rx_load_spi"].value = "1"


def _error_of(attempt):
    try:
        attempt()
    except OSError as error:
        return errno.errorcode[error.errno]
    return None


def disturbed_run(emulation, addresses, **receiver):
    """Each change is made once, in the middle of a frame, and two frames follow it."""
    other = OtherProgram(**addresses)
    overrides = {"receiver": addresses | receiver}
    frames = []
    with open_bench(emulation.path, overrides) as bench:
        finder = DirectionFinder(bench)
        read = bench.receiver.read
        for number, change in enumerate(other.changes):
            reads = itertools.count()

            def read_after_change(samples, change=change, reads=reads, at=2 * number % 8):
                if next(reads) == at:
                    change()
                return read(samples)

            bench.receiver.read = read_after_change
            frames += [_described(result, emulation) for result in finder.run(3)]
        stream_errors = other.try_the_stream()
        try:
            open_bench(emulation.path, {"receiver": addresses | {"gain_db": 60}}).close()
            refusal = ""
        except DeviceError as error:
            refusal = str(error)
        (last,) = finder.run(1)
    return {
        "frames": frames,
        "stream": stream_errors,
        "refusal": refusal,
        "last": _described(last, emulation),
    }


def _described(result, emulation):
    applied = [emulation.radio.sampled_under(dwell.samples) for dwell in result.dwells]
    return {
        "flags": list(result.flags),
        "azimuths_deg": [detection.azimuth_deg for detection in result.detections],
        "tracks": [track.id for track in result.tracks],
        "wrong_dwells": sum(not np.allclose(a, d.phi) for a, d in zip(applied, result.dwells, strict=True)),
    }


if __name__ == "__main__":
    raise_loopback()
    with emulate("phaser", SCENE) as running, real_iiod(running.radio.table) as through_iiod:
        print(json.dumps(disturbed_run(running, through_iiod, timeout_s=60)))
