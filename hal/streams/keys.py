"""The keys that streaming receivers read. docs/sdr.md describes them."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from ..config.sections import Count, Positive, RadioFrequency
from ..drivers import ChannelList, ReceiverDriver

# Given nothing but their name, these modules search the network and open the first radio that answers.
_SEARCHING_MODULES = ("uhd", "remote", "plutosdr", "netsdr", "rfspace", "iris")
_ENDPOINT = re.compile(r"tcp://(\w[\w.-]*|\[[\da-f:.]+\]):(?P<port>\d{1,5})|ipc://[^*]+", re.ASCII | re.I)

Latency = Annotated[float, Field(ge=0, le=10)]


class StreamSection(ReceiverDriver):
    """A receiver that samples without a break, also between dwells."""


def parse_args(args: str) -> dict[str, str]:
    """SoapySDR's `key=value,key=value`."""
    pairs = (pair.partition("=") for pair in args.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs if key.strip()}


def _args_as_text(args: Any) -> Any:
    return ",".join(f"{key}={value}" for key, value in args.items()) if isinstance(args, Mapping) else args


def _names_one_radio(args: str) -> str:
    keys = parse_args(args)
    if not args.isprintable() or not keys.get("driver"):
        raise ValueError(f"{args!r} names no module: write as in 'driver=uhd,type=b200,serial=31AB2C4'")
    if keys["driver"] in _SEARCHING_MODULES and sum(map(bool, keys.values())) == 1:
        raise ValueError(
            f"{args!r} would open the first radio that answers, on the network too: "
            "add its address, or its type and serial"
        )
    return ",".join(f"{key}={value}" for key, value in keys.items())


class SoapyKeys(StreamSection):
    """channels: the radio's, in the order of Φ's rows. offset_hz: where a tone at the bench's frequency lands.
    latency_s: dropped before each dwell. Its default depends on whether the radio has a clock.
    mixer_lo_hz: the oscillator of a mixer ahead of the radio.
    """

    args: Annotated[str, BeforeValidator(_args_as_text), AfterValidator(_names_one_radio)]
    channels: ChannelList = (0, 1)
    gain_db: Annotated[float, Field(ge=-100, le=150)] = 30.0
    antenna: str | None = None
    bandwidth_hz: Positive | None = None
    clock_source: str | None = None
    offset_hz: float = 0.0
    mixer_lo_hz: RadioFrequency | None = None
    latency_s: Latency | None = None

    def channel_count(self) -> int:
        return len(self.channels)


def _one_endpoint(address: str) -> str:
    match = _ENDPOINT.fullmatch(address)
    if not match or not address.isprintable() or "//0.0.0.0:" in address:
        raise ValueError(
            f"{address!r} is no address to connect to: name the computer that runs the flowgraph, "
            "as in 'tcp://127.0.0.1:5555'"
        )
    if not 1 <= int(match["port"] or 1) <= 65535:
        raise ValueError(f"{address!r} has no valid port: give one from 1 to 65535")
    return address


class ZmqKeys(StreamSection):
    """tags: the sink's Pass Tags. By default the first message shows it. key: the sink's filter key.
    latency_s: the longest that a sample takes from the antenna until the sink has sent it.
    full_scale: the value of I or Q at the converter's limit.
    """

    address: Annotated[str, AfterValidator(_one_endpoint)]
    channels: Count
    tags: bool | None = None
    key: Annotated[str, Field(max_length=256)] = ""
    latency_s: Latency = 0.1
    full_scale: Annotated[float, Field(ge=1e-12, le=1e12)] = 1.0

    def channel_count(self) -> int:
        return self.channels
