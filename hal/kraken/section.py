"""The Kraken's driver: the `[receiver]` table that opens it."""

from importlib import resources
from typing import Literal

from ..protocols import Receiver
from .keys import KrakenKeys
from .receiver import Kraken


class KrakenSection(KrakenKeys):
    """A KrakenSDR or a KerberosSDR, behind the computer at `host` that runs Heimdall."""

    example = resources.files(__package__) / "kraken.toml"
    emulator = "sparsebeam.hal.emulators.kraken:kraken"

    driver: Literal["kraken"]

    def open(self, frequency_hz: float, sample_rate_hz: float) -> Receiver:
        """The sample rate is that of Heimdall's own configuration, which no command changes."""
        return Kraken(self, frequency_hz)
