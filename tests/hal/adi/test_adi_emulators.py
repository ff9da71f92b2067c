"""The emulated boards have the real ones' names, and their traps catch pyadi's own classes."""

from xml.etree import ElementTree

import numpy as np
import pytest

from sparsebeam.hal.emulators import emulate


def addresses(xml):
    """Every attribute and stream, with its device and channel."""
    found = set()
    for device in ElementTree.fromstring(xml).iter("device"):
        name = device.get("name")
        found |= {(name,), *((name, node.tag, node.get("name")) for node in device if node.tag != "channel")}
        for channel in device.iter("channel"):
            place = (name, channel.get("type"), channel.get("id"))
            found |= {(*place, node.get("name"), node.get("index"), node.get("format")) for node in channel}
    return found


@pytest.mark.parametrize(
    ("name", "part", "dump"),
    [
        ("phaser", "beamformer", "cn0566"),
        ("ad9361", "radio", "fmcomms2-3"),
        ("fmcomms5", "radio", "fmcomms5"),
    ],
)
def test_every_name_is_on_the_real_board(recordings, name, part, dump):
    folder = recordings.parent / "hardware" / "contexts"
    if not folder.is_dir():
        pytest.skip("needs ADI's context dumps (pyadi-iio, test/emu/devices) in hardware/contexts")
    with emulate(name) as emulation:
        ours = addresses(getattr(emulation, part).description())
    assert len(ours) > 30
    assert not ours - addresses((folder / f"{dump}.xml").read_text("utf-8"))


def test_adis_own_phaser_class_meets_each_trap(libiio, monkeypatch):
    import adi

    monkeypatch.setattr(adi.cn0566, "sleep", lambda _: None)
    source = {"azimuth_deg": 0, "waveform": "tone", "offset_hz": 250e3, "snr_db": 30}
    with emulate("phaser", {"simulation": {"sources": [source]}}) as emulation:
        board, pi, pluto = (
            emulation.beamformer,
            adi.CN0566(emulation.beamformer.uri),
            adi.ad9361(emulation.radio.uri),
        )
        assert board.transmitting
        pi.configure("rx")
        pi.lo = 12.6e9
        assert np.abs(board.feed().nominal).max() < 0.2  # `configure` leaves the attenuators in

        before = board.requests
        for element in range(8):
            pi.set_chan_gain(element, 127 * (element == 0), apply_cal=False)
            pi.set_chan_phase(element, 90, apply_cal=False)
        assert board.requests - before == 56
        np.testing.assert_allclose(board.feed().nominal[0], [1j, 0, 0, 0, 0, 0, 0, 0], atol=1e-9)

        pluto.sample_rate, pluto.rx_lo = 4_096_000, 2_200_000_000
        pluto.gain_control_mode_chan0 = pluto.gain_control_mode_chan1 = "manual"
        pluto.rx_hardwaregain_chan0 = pluto.rx_hardwaregain_chan1 = 30
        quiet, loud = pluto.rx()
        assert loud.var() > 100 * quiet.var()
        assert np.fft.fftfreq(1024, 1 / 4.096e6)[np.abs(np.fft.fft(loud)).argmax()] == pytest.approx(
            -250e3, abs=4e3
        )

        pi.elements[1].rx_gain = 0
        assert all(pluto.rx()[1].var() > loud.var() / 2 for _ in range(5))  # not latched
        pi.latch_rx_settings()
        assert [pluto.rx()[1].var() > loud.var() / 2 for _ in range(5)] == [True] * 3 + [False] * 2
        pluto.rx_destroy_buffer()
