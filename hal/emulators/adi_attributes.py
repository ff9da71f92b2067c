"""The attributes of an AD9361 and of its converter cores at power-up, and how the chip takes a write."""

import errno
import re

from .iiod import Device, within

LO = "OUTPUT altvoltage0 frequency"
TX_LO = "OUTPUT altvoltage1 frequency"
RATE = "INPUT voltage0 sampling_frequency"
INVERSION = "DEBUG adi,rx1-rx2-phase-inversion-enable"

_FILTER_ON = "INPUT out voltage_filter_fir_en"
_SLOWEST_UNFILTERED_HZ = 2_083_333
_FILTER_CLOCK_HZ = 122_880_000  # the most that goes into the filter, which then decimates
_RECEIVING = {
    "ensm_mode": "fdd",
    "DEBUG loopback": "0",
    "DEBUG bist_tone": "0",
    "DEBUG bist_prbs": "0",
    "INPUT voltage0 rf_port_select": "A_BALANCED",
    "OUTPUT altvoltage0 powerdown": "0",
}


def transceiver(name: str, paths: int, inverts_rx2: bool, fastest_hz: int) -> Device:
    values = _RECEIVING | {
        "multichip_sync": "",
        "calib_mode": "auto",
        "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
        "tx_path_rates": "BBPLL:983040000 DAC:122880000 T2:122880000 T1:61440000 TF:30720000 TXSAMP:30720000",
        INVERSION: str(int(inverts_rx2)),
        "DEBUG adi,frequency-division-duplex-mode-enable": "1",
        "DEBUG adi,ensm-enable-txnrx-control-enable": "0",
        "DEBUG initialize": "0",
        "DEBUG direct_reg_access": "0x0",
        _FILTER_ON: "0",
        LO: "2450000000",
        f"{LO}_available": "[70000000 1 6000000000]",
        TX_LO: "2400000000",
        "OUTPUT altvoltage1 powerdown": "0",
        RATE: "30720000",
        f"{RATE}_available": f"[{_SLOWEST_UNFILTERED_HZ} 1 {fastest_hz}]",
        "OUTPUT voltage0 rf_bandwidth": "18000000",
        "INPUT temp0 input": "42105",
        "INPUT voltage0 rf_bandwidth": "18000000",
        "INPUT voltage0 hardwaregain_available": "[-3 1 71]",
    }
    for n in range(paths):
        values |= {
            f"INPUT voltage{n} gain_control_mode": "slow_attack",
            f"INPUT voltage{n} hardwaregain": "71.000000 dB",
            f"INPUT voltage{n} quadrature_tracking_en": "1",
            f"INPUT voltage{n} rf_dc_offset_tracking_en": "1",
            f"INPUT voltage{n} bb_dc_offset_tracking_en": "1",
            f"OUTPUT voltage{n} hardwaregain": "-10.000000 dB",
        }
    return Device(name, values, channel_names={"OUTPUT altvoltage0": "RX_LO", "OUTPUT altvoltage1": "TX_LO"})


def converter_core(name: str, receivers: int, streamed: int) -> Device:
    """It corrects its own chip's `receivers`, and streams `streamed` of them, each as an I and a Q channel."""
    values = {"DEBUG direct_reg_access": "0x0", RATE: "30720000"}
    for n in range(2 * receivers):
        values |= {f"INPUT voltage{n} calibscale": "1.000000", f"INPUT voltage{n} calibphase": "0.000000"}
    return Device(name, values, streams=2 * streamed)


def synthesiser_core(name: str, paths: int, outputs: int) -> Device:
    """Two tones for I and two for Q of each transmitter."""
    tones = [f"TX{path + 1}_{part}_F{tone}" for path in range(paths) for part in "IQ" for tone in (1, 2)]
    names = {f"OUTPUT altvoltage{n}": tone for n, tone in enumerate(tones)}
    at_start = {"scale": "0.250000", "raw": "1", "frequency": "9279985", "phase": "0"}
    values = {f"{channel} {key}": value for channel in names for key, value in at_start.items()}
    return Device(name, values, outputs=outputs, channel_names=names)


def is_receiving(chip: Device) -> bool:
    """Whether its converters hear the antennas, and not a test signal or nothing."""
    return all(chip.values[address].split()[0] == value for address, value in _RECEIVING.items())


def write_transceiver(chip: Device, address: str, value: str, fastest_hz: int) -> None:
    values = chip.values
    match address.split():
        case ["INPUT", channel, "hardwaregain"]:
            if values[f"INPUT {channel} gain_control_mode"] != "manual":
                raise OSError(errno.EOPNOTSUPP, "the gain is automatic")
            value = f"{int(within(value, *_gain_range_db(float(values[LO])))):.6f} dB"
        case ["OUTPUT", _, "hardwaregain"]:
            value = f"{within(value, -89.75, 0):.6f} dB"
        case ["OUTPUT", "altvoltage0", "frequency"]:
            lo_hz = within(value, 70e6, 6e9)
            value = str(int(lo_hz) // 4 * 4 - 2)  # the synthesiser's steps
            values["INPUT voltage0 hardwaregain_available"] = "[{} 1 {}]".format(*_gain_range_db(lo_hz))
        case [_, _, "sampling_frequency"]:
            within(value, *_rate_range_hz(values, fastest_hz))
        case [_, _, "rf_bandwidth"]:
            within(value, 200e3, 56e6)
    values[address] = value
    if address == _FILTER_ON:
        values[f"{RATE}_available"] = "[{} 1 {}]".format(*_rate_range_hz(values, fastest_hz))
        # A filter file may carry the clocks that it was designed for. The last of them is the sample rate.
        clocks = re.search(r"^RRX( +\d+)+", values["filter_fir_config"], re.MULTILINE)
        if clocks and value == "1":
            values[RATE] = clocks[1].strip()


def _rate_range_hz(values: dict[str, str], fastest_hz: int) -> tuple[int, int]:
    loaded = re.search(r"\bDEC (\d)", values["filter_fir_config"])
    decimation = int(loaded[1]) if loaded and values[_FILTER_ON] == "1" else 1
    return _SLOWEST_UNFILTERED_HZ // decimation, min(fastest_hz, _FILTER_CLOCK_HZ // decimation)


def _gain_range_db(lo_hz: float) -> tuple[int, int]:
    return (-1, 73) if lo_hz <= 1.3e9 else (-3, 71) if lo_hz <= 4e9 else (-10, 62)
