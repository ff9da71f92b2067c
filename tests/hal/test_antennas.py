"""The keys of `array` that say how the elements respond, on the mock and in recordings."""

import json
import re
from functools import cache

import numpy as np
import pytest
from nec_arrays import FREQUENCY_HZ, yagi_ring
from nec_dome import CARRIER_HZ, WAVELENGTH_M, far_fields, nec
from typer.testing import CliRunner
from waves import noise

from sparsebeam import DirectionFinder
from sparsebeam.controllers import Radar, measure_pattern
from sparsebeam.dsp import ArrayModel, Beam, InputError, PatternTable, fit_patterns, unit_vector
from sparsebeam.dsp.geometry.pattern_table import polarisation_axes
from sparsebeam.hal import Recorder, Samples, open_bench, open_radar
from sparsebeam.tools.cli import app

RING = {"shape": "ring", "elements": 5, "radius_m": 0.3 * WAVELENGTH_M}


def mock(array, sources=(), channels=5, **keys):
    overrides = {"array": array, "receiver": {"channels": channels}, "simulation": {"sources": sources}}
    return open_bench("mock:fmcomms5", overrides | keys)


def bearings(bench, frames=2):
    with bench:
        *_, result = DirectionFinder(bench).run(frames)
    assert not result.flags
    return np.array(sorted((each.azimuth_deg, each.elevation_deg) for each in result.detections))


@cache
def coupled_dipoles():
    """Their embedded patterns (5, 36) on the horizon, and their S, from the currents with each port driven."""
    half = [0, 0, 0.237 * WAVELENGTH_M]
    wires = [(place - half, place + half) for place in ArrayModel.ring(5, RING["radius_m"]).positions_m]
    printed = nec(wires, 5, CARRIER_HZ, ["RP 0 1 36 1000 90 0 0 -10"])
    rows = [line.split() for line in printed.splitlines()]
    feeds = [row for row in rows if len(row) == 10 and re.fullmatch(r"\d+", row[0]) and int(row[0]) % 7 == 4]
    currents = np.array([complex(float(row[6]), float(row[7])) for row in feeds]).reshape(5, 5)
    return far_fields(printed, 5)[0], np.eye(5) - 100 * currents


def write_touchstone(path, s):
    rows = "\n".join(" ".join(f"{value.real:.8f} {value.imag:.8f}" for value in row) for row in s)
    path.write_text(f"# GHz S RI R 50\n2.3 {rows}\n2.5 {rows}\n")
    return str(path)


def write_table(path, responses):
    lines = ["element,azimuth_deg,gain_db,phase_deg"]
    for (element, azimuth_deg), value in np.ndenumerate(responses[:, ::10]):
        lines.append(f"{element},{10 * azimuth_deg},{20 * np.log10(abs(value))},{np.angle(value, deg=True)}")
    path.write_text("\n".join(lines))
    return str(path)


def test_a_touchstone_file_gives_the_embedded_patterns_of_dipoles(tmp_path):
    true, s = coupled_dipoles()

    def left_over(**keys):
        with mock(RING | keys) as bench:
            model = bench.setup.array.steering(unit_vector(np.arange(0, 360, 10)), CARRIER_HZ)
        alike = (
            np.abs(np.sum(true * model.conj(), axis=0))
            / np.linalg.norm(true, axis=0)
            / np.linalg.norm(model, axis=0)
        )
        return np.sqrt(1 - alike.min() ** 2)

    assert left_over() > 0.3
    assert left_over(element="dipole", coupling=write_touchstone(tmp_path / "ring.s5p", s)) < 0.05


def test_the_mock_and_the_loop_share_a_response_which_a_recording_keeps(tmp_path):
    coupling = write_touchstone(tmp_path / "ring.s5p", coupled_dipoles()[1])
    keys = RING | {"element": "cardioid:2", "coupling": coupling, "order": [1, 0, 2, 3, 4]}
    sources = [{"azimuth_deg": -130, "snr_db": 20}, {"azimuth_deg": 47, "snr_db": 20}]
    live = bearings(Recorder(mock(keys, sources), tmp_path / "run"))
    assert live == pytest.approx(np.array([[-130, 0], [47, 0]]), abs=1.5)
    assert bearings(open_bench(tmp_path / "run.sigmf-meta")) == pytest.approx(live, abs=1e-3)
    with mock(RING | {"element": "cos:2", "order": [1, 0, 2, 3, 4]}) as bench:
        assert np.abs(bench.setup.array.steering(unit_vector([72.0]), CARRIER_HZ)).argmax() == 0


def test_a_table_beside_a_bench_file_serves_the_mock(tmp_path):
    ring = yagi_ring()
    write_table(tmp_path / "yagis.csv", ring.responses)
    (tmp_path / "bench.toml").write_text(
        f'preset = "fmcomms5"\nfrequency_hz = {FREQUENCY_HZ}\nreceiver.channels = 6\n'
        f'array = {{ shape = "scattered", positions_m = {ring.positions_m.tolist()}, patterns = "yagis.csv" }}\n'
        "simulation = { sources = [{ azimuth_deg = 143, snr_db = 25 }], errors = {} }"
    )
    bench = open_bench(tmp_path / "bench.toml")
    heard = np.abs(bench.front_end.true_response([143], [0], FREQUENCY_HZ)[:, 0])
    assert heard == pytest.approx(np.abs(ring.responses[:, 143]) / np.abs(ring.responses).max(), abs=0.04)
    assert bearings(bench) == pytest.approx(np.array([[143, 0]]), abs=1)
    with pytest.raises(InputError, match="outside the angles"):
        open_bench(
            tmp_path / "bench.toml", {"simulation": {"sources": [{"azimuth_deg": 0, "elevation_deg": 30}]}}
        )


def test_a_mock_source_has_a_polarisation(tmp_path):
    """Short dipoles, upright and level by turns."""
    panel = ArrayModel.panel(3, 3, WAVELENGTH_M / 2)
    azimuth_deg, elevation_deg = (each.ravel() for each in np.mgrid[-60:61:15.0, -45:46:15.0])
    wires = np.array([[0, n % 2, 1 - n % 2] for n in range(9)])
    vertical, horizontal = (polarisation_axes(azimuth_deg, elevation_deg) @ wires.T).mT * panel.steering(
        unit_vector(azimuth_deg, elevation_deg), CARRIER_HZ
    )
    path = tmp_path / "panel.npz"
    np.savez(
        path, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg, vertical=vertical, horizontal=horizontal
    )
    array = {"shape": "panel", "rows": 3, "columns": 3, "pitch_m": WAVELENGTH_M / 2, "patterns": str(path)}
    sources = [{"azimuth_deg": 12, "elevation_deg": 8, "snr_db": 20, "polarisation": "right"}]
    assert bearings(mock(array, sources, 9)) == pytest.approx(np.array([[12, 8]]), abs=1)
    with mock(array | {"polarisation": "vertical"}, sources, 9) as bench:
        heard = [
            bench.front_end.true_response([0], [0], CARRIER_HZ, None, p)[:2, 0] for p in (None, "horizontal")
        ]
        assert np.abs(heard) == pytest.approx(np.eye(2), abs=0.1)
        assert bench.setup.array.patterns.polarisations == 1


@pytest.mark.parametrize(("turntable", "pointing_deg"), [(True, -1.3), (False, 0)])
def test_a_beams_pattern_has_that_of_its_elements_on_a_turntable_alone(turntable, pointing_deg):
    """With this seed the source's noise also has a peak, which must not be taken for a tone."""
    keys = {"array": {"element": "cos:1.5"}, "turntable": {"driver": "mock"}}
    with open_bench("mock:phaser", keys | {"simulation": {"sources": [{"azimuth_deg": 0}]}}) as bench:
        pattern = measure_pattern(bench, Beam(30), turntable=turntable)
    for figures in (pattern.measured, pattern.predicted):
        assert figures.pointing_error_deg == pytest.approx(pointing_deg, abs=0.3)


def test_elements_at_one_point_are_converted_and_tracked(tmp_path):
    azimuths = np.radians(np.arange(360))
    table = write_table(
        tmp_path / "loops.csv", np.array([np.cos(azimuths), np.sin(azimuths), np.ones(360)]) + 1e-9j
    )
    rng = np.random.default_rng(0)
    np.save(tmp_path / "iq.npy", np.outer([-6, 8, 10], noise(rng, 1024)) + noise(rng, 3, 1024))
    (tmp_path / "places.csv").write_text("0,0,0\n" * 3)
    rates = ["--frequency-hz", "12e6", "--sample-rate-hz", "1e5", "--geometry", tmp_path / "places.csv"]
    for words in (
        ["convert", tmp_path / "iq.npy", "--out", tmp_path / "iq", *rates],
        ["track", tmp_path / "iq.sigmf-meta", "--patterns", table, "--json"],
    ):
        result = CliRunner().invoke(app, list(map(str, words)))
        assert result.exit_code == 0, result.output
    (detection,) = json.loads(result.stdout)["detections"]
    assert detection["azimuth_deg"] == pytest.approx(126.87, abs=0.5)


def test_a_radar_uses_the_patterns_of_its_elements():
    array = {"element": "cos:3", "facing": [-35, 35] * 4}
    target = {"range_m": 12, "range_rate_m_s": 2, "azimuth_deg": 25, "snr_db": 10}
    with open_radar(
        "mock:phaser", {"array": array, "simulation": {"targets": [target], "clutter": []}}
    ) as bench:
        *_, result = Radar(bench).run(4)
    assert [track.azimuth_deg for track in result.tracks] == pytest.approx([25], abs=1)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"element": "patch"}, "unknown element pattern"),
        ({"element": "cos:-1"}, "exponent"),
        ({"element": ["cos", "cos"]}, "one for each"),
        ({"element": "cos", "facing": "north"}, "no facing"),
        ({"element": "cos", "facing": [0, 30]}, r"\[\[azimuth, elevation\]\] for all"),
        ({"facing": "outward"}, "add their pattern"),
        ({"patterns": "a.csv", "coupling": "a.s5p"}, "already holds"),
        ({"polarisation": "vertical"}, "describe a table"),
        ({"patterns": "a.csv", "polarisation": "sideways"}, "slant in degrees"),
        ({"coupling": 2 * np.eye(5)}, "passive antennas"),
        ({"coupling": np.eye(3) / 10}, "must hold 5 ports"),
    ],
)
def test_a_mistake_in_the_keys_is_named(keys, cause, tmp_path):
    if isinstance(s := keys.get("coupling"), np.ndarray):
        keys = {"coupling": write_touchstone(tmp_path / f"a.s{len(s)}p", s + 0j)}
    with pytest.raises(InputError, match=cause):
        mock(RING | keys)


@pytest.mark.parametrize(("reach_deg", "is_named"), [(60, True), (180, False)])
def test_a_bad_fit_names_a_table_that_leaves_out_azimuths(reach_deg, is_named):
    ring = ArrayModel.ring(6, 0.4)
    azimuth_deg = np.arange(-reach_deg, reach_deg, 10.0)
    table = PatternTable(azimuth_deg, 0 * azimuth_deg, np.ones((1, 1, 6, len(azimuth_deg)), complex))
    rng = np.random.default_rng(0)
    samples = 30 * noise(rng, 6, 1) * noise(rng, 1, 512) + noise(rng, 6, 512)  # like no direction
    result = next(DirectionFinder(Samples(samples, fit_patterns(table, ring.positions_m, 3e8), 3e8)).run())
    assert result.flags
    assert any("beyond the azimuths" in note for note in result.notes.values()) == is_named
