"""Radar cubes, a combiner's dwells and calibration sweeps, from their files to results."""

import struct
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from captures import LINE, C, azimuths_deg, command, converted, heard, noise, parts, printed, wavefront
from published import two_movers_ramps
from sparsebeam.dsp import InputError
from sparsebeam.hal import Replay

PITCH_M = C / 77e9 / 2
RADAR = f"--frequency-hz 77GHz --sample-rate-hz 5e6 --line {PITCH_M} --sweep-hz-s 30e12"
KEYS = ("range_m", "range_rate_m_s", "azimuth_deg")
TIMING = "--ramp-interval-s 1e-4 --frame-interval-s 0.05"


def echoes(delay_s=0.0):
    """(2 frames, 16 ramps, 2 transmitters, 4 receivers, 64) of a target at 6 m and 20°, receding at 3 m/s."""
    frame, ramp, transmitter, _, sample = np.ogrid[:2, :16, :2, :4, :64]
    range_m = 6 + 3 * (0.05 * frame + 1e-4 * ramp + delay_s * transmitter)
    turns = 2 * range_m / C * (77e9 + 30e12 * (sample - 32) / 5e6)
    elements = wavefront(20, 8, PITCH_M, 77e9).reshape(2, 4, 1)
    return np.round(100 * (elements * np.exp(2j * np.pi * turns) + noise(2, 16, 2, 4, 64)))


def strongest(line):
    return [line["detections"][0][key] for key in KEYS]


def test_transmitters_that_take_turns_leave_the_angle_right():
    np.save("cube.npy", echoes(50e-6).T)
    options = f"cube.npy {RADAR} {TIMING} --axes sample,channel,transmitter,ramp,frame"
    converted(f"{options} --transmitter-delay-s 50e-6")
    assert strongest(printed("radar out")[0]) == pytest.approx([6, 3, 20], abs=0.3)
    converted(options)
    assert abs(strongest(printed("radar out")[0])[2] - 20) > 1


def test_real_ramps():
    np.save("cube.npy", echoes().real)
    converted(f"cube.npy {RADAR} {TIMING} --axes frame,ramp,transmitter,channel,sample --real")
    first, _ = printed("radar out")
    assert strongest(first) == pytest.approx([6, 3, 20], abs=0.4)
    assert len(first["detections"]) == 1


def two_lanes(cube):
    """TI's report SWRA581: each receiver's ramp in turn, as I(n) I(n+1) Q(n) Q(n+1)."""
    pairs = cube.reshape(-1, 2)
    return np.hstack([pairs.real, pairs.imag])


def four_lanes(cube):
    """For each sample, the I of four receivers and then their Q."""
    receivers = cube.swapaxes(-1, -2).reshape(-1, 4)
    return np.hstack([receivers.real, receivers.imag])


@pytest.mark.parametrize(
    ("words", "options"),
    [
        (two_lanes, "--dca1000 2"),
        (four_lanes, "--dca1000 4"),
        (parts, "--datatype ci16_le --axes frame,ramp,transmitter,channel,sample"),
        (parts, "--datatype ci16_le --axes ramp,transmitter,channel,sample"),
    ],
)
def test_raw_cubes(words, options):
    cube = echoes()
    words(cube).astype("<i2").tofile("adc.bin")
    frames = converted(
        f"adc.bin {RADAR} {TIMING} {options} --channels 4 --transmitters 2 --ramps 16 --samples 64"
    )
    found = [[dwell.samples for dwell in frame.dwells] for frame in frames]
    np.testing.assert_array_equal(found, cube.reshape(2, 16, 8, 64))
    assert frames[1].dwells[3].time_s == pytest.approx(0.0503, abs=1e-9)


DCA1000 = f"{RADAR} {TIMING} --dca1000 2 --channels 4 --transmitters 2 --ramps 16 --samples 64"


def cube_of(frames):
    return np.array([[dwell.samples for dwell in frame.dwells] for frame in frames]).reshape(-1, 16, 2, 4, 64)


@pytest.mark.parametrize(("name", "join"), [("adc_data_Raw_{}.bin", ""), ("part{}.bin", "--join time")])
def test_a_dca1000_capture_that_is_split_and_ends_within_a_frame(name, join, caplog):
    content = two_lanes(echoes()).astype("<i2").tobytes()
    content += content[:9000]
    for part in range(3):
        Path(name.format(part)).write_bytes(content[25002 * part : 25002 * (part + 1)])
    frames = converted(f"{' '.join(map(name.format, range(3)))} {DCA1000} {join}")
    np.testing.assert_array_equal(cube_of(frames), echoes())
    assert "the last 0.275 of a frame is left out" in caplog.text
    if not join:
        with pytest.raises(InputError, match="all the parts before it"):
            converted(f"{name.format(0)} {name.format(2)} {DCA1000}")


def test_a_dca1000_capture_with_q_first(caplog):
    two_lanes(1j * echoes().conj()).astype("<i2").tofile("adc.bin")
    assert "the demo firmware needs --swap-iq" in command(f"convert adc.bin --out out {DCA1000}").stdout
    assert "I and Q are exchanged" in caplog.text
    caplog.clear()
    np.testing.assert_array_equal(cube_of(converted(f"adc.bin {DCA1000} --swap-iq")), echoes())
    assert not caplog.text


@pytest.mark.parametrize("bits", [12, 14])
def test_a_dca1000_capture_of_fewer_bits_gets_its_signs(bits):
    (two_lanes(echoes()) % 2**bits).astype("<i2").tofile("adc.bin")
    np.testing.assert_array_equal(cube_of(converted(f"adc.bin {DCA1000}")), echoes())


def test_a_dca1000_capture_with_the_headers_of_its_packets_is_refused():
    content = two_lanes(echoes()).astype("<i2").tobytes()
    packets = [
        struct.pack("<IIIH", at // 1456 + 1, 1456, at, 0) + content[at : at + 1456]
        for at in range(0, len(content), 1456)
    ]
    Path("adc.bin").write_bytes(b"".join(packets))
    with pytest.raises(InputError, match="header of each UDP packet"):
        converted(f"adc.bin {DCA1000}")


@pytest.mark.parametrize("turns_a_ramp", [0.0, 0.3])
def test_ramps_with_range_0_at_an_if(turns_a_ramp):
    """As ADI's Phaser labs save them, with the receiver's DC and the transmitter's leakage."""
    ramps = echoes() + 2000
    turns = 0.11 * np.arange(64) + turns_a_ramp * np.arange(ramps.shape[1])[:, None, None, None]
    ramps = ramps * np.exp(2j * np.pi * turns) + 500
    np.save("cube.npy", ramps)
    converted(f"cube.npy {RADAR} {TIMING} --axes frame,ramp,transmitter,channel,sample --if-hz 550kHz")
    first, _ = printed("radar out")
    assert strongest(first) == pytest.approx([6, 3, 20], abs=0.4)
    assert len(first["detections"]) == 1


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (f"{RADAR} --frame-interval-s 0.05", "--ramp-interval-s"),
        (f"{RADAR} --ramp-interval-s 1e-4", "--frame-interval-s"),
        (f"{RADAR} {TIMING} --ramp-interval-s 100", "--frame-interval-s"),
        (f"{RADAR} {TIMING} --ramp-interval-s 1e-6", "--ramp-interval-s"),
        (f"{RADAR} {TIMING} --sweep-hz-s 30", "60e12"),
        (f"{RADAR} {TIMING} --transmitter-delay-s 1e-4", "one transmitter"),
        (f"{RADAR} {TIMING} --samples 128", "--samples"),
        (LINE, "--sweep-hz-s"),
    ],
)
def test_what_a_cube_does_not_say_is_asked_for(options, remedy):
    np.save("cube.npy", echoes())
    with pytest.raises(InputError, match=remedy):
        converted(f"cube.npy {options} --axes frame,ramp,transmitter,channel,sample")


PHI = np.exp(1j * np.angle(noise(12, 8, seed=3)))


def save_table(path):
    rows = [f"{d + 1};{e + 1};0;{np.angle(w, deg=True):.9f}" for (d, e), w in np.ndenumerate(PHI)]
    Path(path).write_text("\n".join(["Dwell;Element;Gain (dB);Phase (°)", *reversed(rows)]), "utf-8")


@pytest.mark.parametrize(
    ("name", "save", "options"),
    [
        ("w.npy", lambda path: np.save(path, PHI[:, None]), ""),
        ("w.mat", lambda path: scipy.io.savemat(path, {"W": PHI.T}), "--weight-axes element,dwell"),
        ("w.csv", save_table, ""),
    ],
)
def test_a_combiners_dwells(name, save, options):
    """One channel steps twice through 12 settings. The first 10 samples of each are spoilt."""
    save(name)
    dwells = np.einsum("de,edn->dn", np.tile(PHI, (2, 1)), heard(-30, 8, 2400).reshape(8, 24, 100))
    dwells[:, :10] = 1e3
    np.save("y.npy", dwells.ravel())
    frames = converted(f"y.npy {LINE} --weights {name} {options} --samples 100 --settle 10")
    np.testing.assert_allclose([dwell.phi[0] for dwell in frames[1].dwells], PHI, atol=1e-9)
    np.testing.assert_array_equal(frames[1].dwells[2].samples[0], dwells[14, 10:])
    assert azimuths_deg("out") == pytest.approx([-30, -30], abs=1)


@pytest.mark.parametrize(
    ("shape", "remedy"), [((8, 8), "--weight-axes"), ((9, 1, 8), "9 dwells"), ((8, 2, 8), "2 channel")]
)
def test_weights_that_do_not_fit_are_refused(shape, remedy):
    np.save("w.npy", noise(*shape))
    np.save("y.npy", noise(8, 100))
    with pytest.raises(InputError, match=remedy):
        converted(f"y.npy {LINE} --weights w.npy --axes dwell,sample")


def test_a_sweep_with_its_bearings_calibrates():
    gains = np.exp(1j * np.array([[0], [2], [-1], [0.7]]))
    for azimuth_deg in (-20, 0, 30, 41):
        np.save(f"at{azimuth_deg}.npy", gains * heard(azimuth_deg))
    Path("angles.csv").write_text("file,Azimuth (deg),range_m\na,-20,90\nb,0,90\nc,30,90\n")
    converted(f"at-20.npy at0.npy at30.npy {LINE} --join time --bearings angles.csv")
    with Replay("out") as replay:
        replay.acquire()
        assert (replay.bearings_deg, replay.ranges_m) == ([(-20, 0)], [90])
    command("calibrate out --out calibration.json")
    with pytest.raises(InputError, match="2 bearings"):
        converted(f"at41.npy {LINE} --bearings -10,10")
    converted(f"at41.npy {LINE}")
    assert azimuths_deg("out --calibration calibration.json") == pytest.approx([41], abs=0.5)


def test_the_published_cube_of_two_movers(recordings):
    path = recordings / "ti-77ghz-two-movers" / "doppler_example_1.npy"
    options = (
        f"'{path}' --frequency-hz 77.4201GHz --sample-rate-hz 2.5e6 --line 0.001936 --axes ramp,channel,sample "
        "--sweep-hz-s 60e12 --ramp-interval-s 184e-6 --transmitters 2 --transmitter-delay-s 92e-6"
    )
    with pytest.raises(InputError, match="--datatype ci16_le"):
        converted(options)
    converted(f"{options} --datatype ci16_le")
    (line,) = printed("radar out")
    found = np.array([[detection.get(key, np.nan) for key in KEYS] for detection in line["detections"]])
    for baseline in np.loadtxt(path.with_name("truth.csv"), delimiter=",", skiprows=1, usecols=(1, 2, 3)):
        assert (np.abs(found - baseline) < [0.05, 0.1, 2]).all(axis=1).any()


def test_the_leakage_in_a_measured_cube_shows_whether_q_is_first(recordings, caplog):
    two_lanes(two_movers_ramps(recordings / "ti-77ghz-two-movers")).astype("<i2").tofile("adc.bin")
    converted(f"adc.bin {DCA1000} --ramps 128 --samples 128")
    assert not caplog.text
    converted(f"adc.bin {DCA1000} --ramps 128 --samples 128 --swap-iq")
    assert "I and Q are exchanged" in caplog.text


def test_the_published_file_of_nine_receivers(recordings):
    """Reflections in the room move the bearing from its label, so it is held to a plain beam scan."""
    path = recordings / "rtlsdr-nearfield-9el" / "signal95.mat"
    converted(f"'{path}' --frequency-hz 1.24GHz --sample-rate-hz 1e6 --line 0.1209")
    scan_deg = np.arange(-60, 60, 0.1)
    beams = [wavefront(azimuth_deg, 9, 0.1209, 1.24e9).conj() for azimuth_deg in scan_deg]
    power = np.linalg.norm(beams @ scipy.io.loadmat(path)["X"][:1024].T, axis=1)
    assert azimuths_deg("out --frames 3") == pytest.approx([scan_deg[power.argmax()]] * 3, abs=1)
