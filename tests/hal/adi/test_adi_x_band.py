"""ADAR1000 boards, the AD9081, an AD9361 with one receiver, and mixers ahead of them."""

import tomllib
from contextlib import contextmanager

import numpy as np
import pytest

from sparsebeam.calibration import calibrate, open_calibrated
from sparsebeam.controllers import DirectionFinder
from sparsebeam.controllers.doctor import diagnose
from sparsebeam.dsp import InputError
from sparsebeam.hal import DeviceError, open_bench, open_radar
from sparsebeam.hal.adi import AD9081Section, ADAR1000Section
from sparsebeam.hal.bench_file import load_bench_file
from sparsebeam.hal.devices.mixer import Mixer
from sparsebeam.hal.emulators import Wiring, emulate
from sparsebeam.hal.emulators.bench_out import publish

pytestmark = pytest.mark.usefixtures("libiio")

TWO_CHIPS = tomllib.loads(ADAR1000Section.example.read_text("utf-8"))
X_BAND = tomllib.loads(AD9081Section.example.read_text("utf-8"))
NOWHERE = "ip:127.0.0.1:1"  # never opened: the emulator puts its own in its place
SOAPY = {"driver": "soapy", "args": "driver=uhd,serial=NONE", "mixer_lo_hz": 12.6e9, "latency_s": 0.0}
ONE_CHIP = {"chips": [{"label": "csb1_chip1", "elements": [1, 0, 3, 2], "channel": 0}]}
FOUR_ELEMENTS = {"shape": "line", "elements": 4, "pitch_m": 0.014}


@pytest.fixture
def emulated(tmp_path):
    """An example file with some keys replaced, and a scene, behind its emulators."""

    @contextmanager
    def running(example, *sources, combiner=(), uncalibrated=False, wiring=None, **keys):
        table = example | keys
        if "combiner" in table:
            table["combiner"] = table["combiner"] | dict(combiner)
        publish(tmp_path / "mine.toml", table)
        scene = {"sources": sources or [{"azimuth_deg": 28.0, "snr_db": 15.0}], "uncalibrated": uncalibrated}
        with emulate(tmp_path / "mine.toml", {"simulation": scene}, wiring=wiring or Wiring()) as emulation:
            yield emulation

    return running


def tone(offset_hz):
    return {"azimuth_deg": 23.4, "waveform": "tone", "offset_hz": offset_hz, "snr_db": 20.0}


def last_frame(bench, frames=3):
    return list(DirectionFinder(bench).run(frames))[-1]


@pytest.mark.parametrize("kit", ["x-band", "soapy"])
def test_an_uncalibrated_board_passes_the_doctor_calibrates_and_tracks_two_sources(emulated, kit, request):
    if kit == "soapy":
        request.getfixturevalue("soapysdr")
    example = X_BAND if kit == "x-band" else TWO_CHIPS | {"receiver": SOAPY}
    with emulated(example, uncalibrated=True) as emulation:
        checks = diagnose(emulation.path, side="right", move_ahead=lambda: emulation.place_sources([0]))
        # On a busy computer the emulated radio may overflow, which is no fault of the combiner's.
        statuses = {check.name: check.status for check in checks if check.name not in ("stream", "latency")}
        assert (set(statuses.values()), "bias" in statuses) == ({"pass"}, True)
        with open_bench(emulation.path) as bench:
            calibration = calibrate(bench, 0.0)
        emulation.place_sources([-24.3, 17.6])
        with open_calibrated(emulation.path, calibration) as bench:
            results = list(DirectionFinder(bench).run(8))[3:]
    assert np.median([len(result.tracks) for result in results]) == 2
    for azimuth_deg in (-24.3, 17.6):
        errors_deg = [
            min(abs(track.azimuth_deg - azimuth_deg) for track in result.tracks) for result in results
        ]
        assert np.median(errors_deg) < 0.3


def test_the_kits_chips_are_those_of_adis_toolbox_and_of_the_preset():
    """RFMicrowaveToolbox's Stingray.m gives each element's chip and input, from 1. ADI's guide gives the converters."""
    chip_of = np.kron([[1, 3, 5, 7], [2, 4, 6, 8]], np.ones((2, 2), int)).ravel()
    input_of = np.tile([[4, 3], [1, 2]], (2, 4)).ravel()
    converter_of = {1: 3, 3: 3, 2: 1, 4: 1, 6: 0, 8: 0, 5: 2, 7: 2}
    section = load_bench_file(AD9081Section.example).combiner
    for element, (number, input_number) in enumerate(zip(chip_of, input_of, strict=True)):
        chip = section.chips[number - 1]
        assert (chip.elements[input_number - 1], chip.channel) == (element, converter_of[number])
    with open_bench("mock:x-band") as mock:
        np.testing.assert_array_equal(section.mask(), mock.setup.network.mask)


@pytest.mark.parametrize(
    ("address", "value", "cause"),
    [
        ("OUTPUT voltage0 pa_bias_on", "0", "csb_2_4 voltage0 pa_bias_on is 0.00 V"),
        ("OUTPUT voltage3 pa_bias_off", "106", "voltage3 pa_bias_off is -2.00 V"),  # -1.995 V
        ("OUTPUT voltage2 pa_bias_on", "ERROR", "no bias code"),
        ("bias_mem_enable", "1", "from memory"),
    ],
)
def test_a_board_that_is_not_pinched_off_is_refused_with_nothing_written(emulated, address, value, cause):
    with emulated(X_BAND, combiner={"bias": TWO_CHIPS["combiner"]["bias"]}) as emulation:
        emulation.combiner.devices["adar1000_csb_2_4"].values[address] = value
        with pytest.raises(DeviceError, match=f"nothing was written.*{cause}.*power-up sequence"):
            open_bench(emulation.path)
        assert emulation.combiner.writes == 0


def test_a_board_that_loses_its_bias_while_it_runs_is_not_written_to_again(emulated):
    with emulated(X_BAND, combiner={"reconnect_s": 0.05}) as emulation, open_bench(emulation.path) as bench:
        board = emulation.combiner
        board.restart(keep_links=True)
        board.devices["adar1000_csb_1_1"].values["OUTPUT voltage0 pa_bias_on"] = "0"
        writes = board.writes
        with pytest.raises(DeviceError, match="not pinched off"):
            bench.dwell(bench.combiner.phi)
        bench.close()
        assert board.writes == writes


@pytest.mark.parametrize(
    ("bias", "written"),
    [
        (None, {}),
        (
            {"lna_gate_v": -0.7, "lna_current": 5, "vga_current": 30},
            {
                "lna_bias_on": "37",
                "lna_bias_out_enable": "1",
                "bias_current_rx_lna": "5",
                "bias_current_rx": "30",
            },
        ),
    ],
)
def test_no_bias_switch_or_pin_is_written_but_those_that_the_file_gives(emulated, monkeypatch, bias, written):
    with emulated(X_BAND, combiner={"bias": bias}) as emulation:
        board, seen = emulation.combiner, {}
        write = board._write
        monkeypatch.setattr(board, "_write", lambda *request: (seen.update([request[1:]]), write(*request)))
        board.devices["adar1000_csb_1_2"].values |= {"tx_en": "1", "tr_spi": "1"}
        with open_bench(emulation.path) as bench:
            assert not board.transmitting
            last_frame(bench, 1)
    risky = {
        key: value
        for key, value in seen.items()
        if any(word in key for word in ("bias", "sw_", "pol", "OUT"))
    }
    assert risky == written


def test_a_bare_board_needs_its_biases_from_the_file(emulated):
    with emulated(TWO_CHIPS, combiner={"bias": None}) as emulation:
        for label in ("BEAM0", "BEAM1"):
            emulation.combiner.devices[label].values |= {
                "bias_mem_enable": "1",
                "OUTPUT voltage0 pa_bias_on": "0",
            }
        with pytest.raises(DeviceError, match="Give the combiner's bias"):
            open_bench(emulation.path)
        open_bench(emulation.path, {"combiner": {"bias": TWO_CHIPS["combiner"]["bias"]}}).close()
        assert emulation.combiner.devices["BEAM1"].values["bias_mem_enable"] == "0"


def test_each_input_gets_its_own_elements_phase_and_an_unused_one_is_off(emulated):
    chips = [
        {"label": "a", "elements": [2, -1, 0, 4], "channel": 1},
        {"label": "b", "elements": [-1, 3, -1, 1], "channel": 0},
    ]
    with (
        emulated(TWO_CHIPS, combiner={"chips": chips}, array=FOUR_ELEMENTS | {"elements": 5}) as emulation,
        open_bench(emulation.path) as bench,
    ):
        bench.combiner.apply(bench.setup.network.mask * np.exp(1j * np.radians(45 * np.arange(1, 6))))
        a, b = (emulation.combiner.devices[label].values for label in "ab")
    assert [float(a[f"INPUT voltage{n} phase"]) for n in (0, 2, 3)] == [135, 45, 225]
    assert [b[f"INPUT voltage{n} hardwaregain"] for n in range(4)] == ["0", "127", "0", "127"]


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({"pa_pinch_off_v": 2.0}, "negative voltage"),
        ({"pa_pinch_off_v": 0}, "negative voltage"),
        ({"pa_pinch_off_v": False}, 'or "none"'),
        ({"bias": {"lna_gate_v": 0.7}}, "negative voltage"),
        ({"chips": [{"label": "a", "elements": [1, 2, 3, 4], "channel": 0}]}, "has element 0"),
        ({"chips": [{"label": "a", "elements": [0, 1, 1, 2], "channel": 0}]}, "has element 3"),
        ({"chips": [{"label": "a", "elements": [0, 1, 2, 3], "channel": 1}]}, "feeds channel 0"),
        ({"chips": [{"label": "a", "elements": [0, 1, 2], "channel": 0}]}, "four inputs"),
        ({"chips": 2 * ONE_CHIP["chips"]}, "same label"),
    ],
)
def test_mistakes_in_the_combiners_table(keys, fix):
    with pytest.raises(InputError, match=fix):
        load_bench_file(ADAR1000Section.example, {"combiner": keys})


@pytest.mark.parametrize(
    ("keys", "fix"),
    [
        ({"combiner": ONE_CHIP}, "join 4 elements into 1 channels, but the array has 32"),
        (
            {
                "combiner": {
                    "chips": [
                        c | {"label": c["label"][:-2] + c["label"][-1]} for c in X_BAND["combiner"]["chips"]
                    ]
                }
            },
            "no device adar1000_csb_11.*only .*adar1000_csb_1_1",
        ),
        ({"frequency_hz": 2.4e9, "receiver": {"mixer_lo_hz": None}}, "from 8 to 16 GHz"),
        ({"receiver": {"mixer_lo_hz": None}}, "give the mixer_lo_hz"),
        ({"sample_rate_hz": 100e6}, "set sample_rate_hz = 250000000"),
        ({"receiver": {"channels": [0, 1, 2, 7]}}, "streams 4 complex channels"),
    ],
)
def test_a_file_that_does_not_fit_the_board_is_refused_with_the_fix(emulated, keys, fix):
    with emulated(X_BAND) as emulation, pytest.raises((InputError, DeviceError), match=fix):
        open_bench(emulation.path, keys)


@pytest.mark.parametrize(
    ("driver", "frequency_hz", "mixer_lo_hz"),
    [
        ("ad9081", 1.2e9, None),
        ("ad9081", 2.4e9, None),  # in the second Nyquist zone
        ("ad9081", 10e9, 14.5e9),
        ("ad9081", 10e9, 7e9),
        ("ad9361", 10e9, 12.2e9),
        ("fmcomms5", 10e9, 8e9),
    ],
)
def test_a_tone_has_its_frequency_and_side_in_any_zone_and_behind_any_mixer(
    emulated, driver, frequency_hz, mixer_lo_hz
):
    rate_hz = 250e6 if driver == "ad9081" else 3e6
    channels = {"channels": [3, 0]} if driver == "ad9081" else {}
    table = {
        "frequency_hz": frequency_hz,
        "sample_rate_hz": rate_hz,
        "dwells": 1,
        "samples": 1001,
        "array": {
            "shape": "line",
            "elements": 4 if driver == "fmcomms5" else 2,
            "pitch_m": 1.4e8 / frequency_hz,
        },
        "receiver": {"driver": driver, "uri": NOWHERE, "mixer_lo_hz": mixer_lo_hz, **channels},
    }
    with emulated(table, tone(rate_hz / 20)) as emulation, open_bench(emulation.path) as bench:
        (found,) = last_frame(bench, 1).detections
        assert bench.setup.frequency_hz == pytest.approx(frequency_hz - rate_hz / 10, abs=10)
    assert found.offset_hz == pytest.approx(0.15 * rate_hz, abs=rate_hz / 1000)
    assert found.azimuth_deg == pytest.approx(23.4, abs=1.5)


def test_conjugating_keeps_the_lowest_count_within_16_bits():
    counts = np.array([[3 - 32768j, -32768 + 5j]], np.complex64)
    np.testing.assert_array_equal(Mixer(12e9, is_above=True).upright(counts), [[3 + 32767j, -32768 - 5j]])


def test_the_ad9081_is_muted_and_another_programs_phase_is_flagged_and_undone(emulated):
    with emulated(X_BAND) as emulation:
        assert emulation.radio.transmitting
        with open_bench(emulation.path) as bench:
            assert not emulation.radio.transmitting
            last_frame(bench, 1)
            emulation.radio.devices["axi-ad9081-rx-hpc"].values["INPUT voltage2_i main_nco_phase"] = "90000"
            assert "settings_changed" in last_frame(bench, 1).flags
            assert [d.azimuth_deg for d in last_frame(bench, 1).detections] == [pytest.approx(28, abs=0.3)]
            with pytest.raises(DeviceError, match="Another program"):
                open_bench(emulation.path)
        assert emulation.radio.kernel_buffers == 4


@pytest.mark.parametrize(("channel", "second_receiver"), [(0, False), (1, True)])
def test_one_chip_before_one_receiver_finds_a_source(emulated, channel, second_receiver):
    keys = {"receiver": TWO_CHIPS["receiver"] | {"channels": [channel]}, "array": FOUR_ELEMENTS, "dwells": 16}
    wiring = Wiring(second_receiver=second_receiver)
    with emulated(TWO_CHIPS, tone(0.0), combiner=ONE_CHIP, wiring=wiring, **keys) as emulation:
        assert "fail" not in {check.status for check in diagnose(emulation.path, side="right")}
        with open_bench(emulation.path) as bench:
            last = last_frame(bench)
            assert last.dwells[0].samples.shape == (1, 1024)
    assert last.detections[0].azimuth_deg == pytest.approx(23.4, abs=1.0)


def test_a_radar_needs_both_receivers():
    with pytest.raises(InputError, match="both receivers"):
        open_radar(
            "mock:ad9361", {"receiver": {"driver": "ad9361", "uri": NOWHERE, "channels": 1}}, transmit=True
        )
