"""The FMCOMMS5: two AD9361s on one clock, but each with its own oscillator."""

import secrets
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from .ad9361 import AD9361, Tuning, agree

_INTERFACE_DELAYS = (0x6, 0x7)
_SYNC_STEPS = 6
_SCRATCH = 0x8000_0008  # a register of the FPGA's converter core that does nothing, and starts at 0


class FMComms5(AD9361):
    """Four channels: chip A's two, then chip B's.

    Every retune and sync draws a new phase between the chips. So each sync gets a name, which is kept on
    the board, and a board that still holds a name and the wanted tuning is left as it is. That lets a
    calibration outlive the program that made it.
    """

    _KIND = "FMCOMMS5"
    _CHIPS = ("ad9361-phy", "ad9361-phy-B")
    _SYNTHESISERS = ("cf-ad9361-dds-core-lpc", "cf-ad9361-dds-core-B")
    _STREAM = "cf-ad9361-A"
    _CORES = ("cf-ad9361-A", "cf-ad9361-B")
    _sync = 0
    _measured: tuple[str, int] | None = None

    @property
    def chip_sync(self) -> str:
        """Changes whenever this driver, or a restart, has moved the phase between the chips."""
        return f"{self._sync:08x}"

    @property
    def flags(self) -> tuple[str, ...]:
        return () if self._measured == (self.chip_sync, self.gain_db) else ("unknown_chip_phase",)

    @property
    def conditions(self) -> Mapping[str, str | float]:
        return {**super().conditions, "receiver_chip_sync": self.chip_sync}

    def chip_phase_measured(self, conditions: Mapping[str, str | float]) -> None:
        """Say that a calibration taken under `conditions` is in use. The flag is down while they last."""
        self._measured = (
            str(conditions.get("receiver_chip_sync")),
            round(float(conditions.get("receiver_gain_db", 0))),
        )

    def _new_radio(self) -> Any:
        self._write_inputs("quadrature_tracking_en", 0)  # it moves the phase between the chips
        # Where libad9361 is installed, pyadi would sync on construction.
        module = self._adi.fmcomms5
        binding = module.libad9361
        module.libad9361 = None
        try:
            return self._pyadi(self._adi.FMComms5)
        finally:
            module.libad9361 = binding

    def _tuning_found(self) -> Tuning | None:
        self._sync = self._device(self._STREAM).reg_read(_SCRATCH)
        tunings = (replace(tuning, gain_db=self._wanted.gain_db) for tuning in self._read_tunings())
        return self._wanted if self._sync and all(agree(tuning, self._wanted) for tuning in tunings) else None

    def _write_clocks(self, new_rate: bool) -> None:
        stream = self._device(self._STREAM)
        stream.reg_write(_SCRATCH, 0)
        super()._write_clocks(new_rate)
        self._align_sample_clocks()
        self._sync = 1 + secrets.randbelow(2**31 - 1)
        stream.reg_write(_SCRATCH, self._sync)

    def _align_sample_clocks(self) -> None:
        """Multichip sync, which pyadi skips in silence without libad9361, and never repeats after a retune."""
        a, b = self._chips
        for register in _INTERFACE_DELAYS:
            b.reg_write(register, a.reg_read(register))
        for chip in (a, b):
            chip.attrs["ensm_mode"].value = "alert"
        for step in range(_SYNC_STEPS):
            for chip in (b, a):  # A drives the pulse, so B must be ready first
                (chip.debug_attrs | chip.attrs)["multichip_sync"].value = str(step)
            time.sleep(0.001)
        for chip in (a, b):
            chip.attrs["ensm_mode"].value = "fdd"
