"""A Φ that the user brings: to `bearings`, and as the design of a loop."""

import inspect

import numpy as np
import pytest

from sparsebeam import ArrayModel, DirectionFinder, InputError, bearings, open_bench, solve
from sparsebeam.dsp import cramer_rao_deg
from support import gaussian

PHASER_PATHS = np.kron(np.eye(2), np.ones(4))


@pytest.mark.parametrize("shape", [(6, 2, 8), (4, 8)])
def test_bearings_behind_a_combiner_on_an_array_with_gains(shape):
    rng = np.random.default_rng(0)
    gains, phi = np.exp(2j * np.pi * rng.random(8)), gaussian(rng, *shape)
    wave = gains * np.exp(1j * np.pi * np.arange(8) * np.sin(np.radians(25)))
    elements = 10 * wave[:, None] * gaussian(rng, *shape[:-2], 1, 500) + gaussian(rng, *shape[:-2], 8, 500)
    array = ArrayModel([[0, -0.5 * n, 0] for n in range(8)], gains=gains)
    (found,) = bearings(phi @ elements, array, 299_792_458, phi=phi)
    assert found.azimuth_deg == pytest.approx(25, abs=0.1)
    with pytest.raises(InputError, match="dwells, channels, samples"):
        bearings(elements, array, 299_792_458, phi=phi)


@pytest.mark.parametrize("form", ["array", "npy", "csv"])
def test_every_frame_takes_the_given_phi(form, tmp_path):
    phi = 3 * PHASER_PATHS * 1j ** np.random.default_rng(0).integers(4, size=(6, 2, 8))
    np.save(tmp_path / "phi.npy", phi)
    rows = [f"{t},{c},{e},{w.real},{w.imag}\n" for (t, c, e), w in np.ndenumerate(phi) if w]
    (tmp_path / "phi.csv").write_text("dwell,channel,element,real,imag\n" + "".join(rows))
    with open_bench("mock:phaser", {"simulation": {"sources": [{"azimuth_deg": 20.0}]}}) as bench:
        design = phi if form == "array" else str(tmp_path / f"phi.{form}")
        for result in DirectionFinder(bench, design=design).run(2):
            assert len(result.dwells) == 6
            assert all(any(np.allclose(dwell.phi, w / 3) for dwell in result.dwells) for w in phi)
            assert result.detections[0].azimuth_deg == pytest.approx(20, abs=1)


@pytest.mark.parametrize(
    ("source", "design", "advice"),
    [
        ("mock:phaser", np.ones((2, 8)), "element 4 to channel 0"),
        ("mock:phaser", np.ones((8, 2)), r"\(dwells, 2, 8\)"),
        ("mock:phaser", np.nan * PHASER_PATHS, "NaN"),
        ("mock:phaser", "absent.npy", "absent.npy"),
        ("mock:kraken", np.eye(5), "--channels"),
    ],
)
def test_a_phi_that_the_bench_cannot_take_is_refused(source, design, advice):
    with open_bench(source) as bench, pytest.raises(InputError, match=advice):
        DirectionFinder(bench, design=design)


@pytest.mark.parametrize("function", [bearings, cramer_rao_deg, solve.l1])
def test_a_printed_signature_is_short(function):
    assert len(str(inspect.signature(function))) < 400
