"""The driver of each streaming receiver: the `[receiver]` table that opens it."""

from importlib import resources
from typing import Literal

from ..drivers import versions
from ..protocols import Receiver
from . import soapy, zeromq
from .keys import SoapyKeys, ZmqKeys

_EXAMPLES = resources.files(__package__)


class SoapySection(SoapyKeys):
    """A radio with a SoapySDR module."""

    example = _EXAMPLES / "soapy.toml"
    emulator = "sparsebeam.hal.emulators.soapy:soapy"

    driver: Literal["soapy"]

    def libraries(self) -> list[str]:
        return [f"SoapySDR {soapy.binding().getLibVersion()}"]

    def open(self, frequency_hz: float, sample_rate_hz: float) -> Receiver:
        return soapy.SoapyReceiver(self, frequency_hz, sample_rate_hz)


class ZmqSection(ZmqKeys):
    """GNU Radio's ZeroMQ PUB sink, which sends vectors of one complex sample for each channel."""

    example = _EXAMPLES / "zmq.toml"
    emulator = "sparsebeam.hal.emulators.zeromq:zeromq"

    driver: Literal["zmq"]

    def libraries(self) -> list[str]:
        return [*versions("pyzmq"), f"libzmq {zeromq.binding().zmq_version()}"]

    def open(self, frequency_hz: float, sample_rate_hz: float) -> Receiver:
        """The flowgraph tunes the radio, so both are taken on trust."""
        return zeromq.ZmqReceiver(self, frequency_hz, sample_rate_hz)
