"""The readers of element patterns, against closed forms and against nec2c."""

from functools import partial

import nec_arrays
import numpy as np
import pattern_exports as exports
import pytest

from sparsebeam.dsp import InputError, unit_vector
from sparsebeam.hal.patterns import holds_patterns, read_patterns


def dipoles(table, places_m, moments, at_elements=False):
    """(F, 2, M, K): what short dipoles receive from the table's directions, vertical and horizontal."""
    az, el = np.radians(table.azimuth_deg), np.radians(table.elevation_deg)
    up = np.array([-np.sin(el) * np.cos(az), np.sin(el) * np.sin(az), np.cos(el)])
    clockwise = np.array([-np.sin(az), -np.cos(az), 0 * az])
    paths_m = (not at_elements) * places_m @ unit_vector(table.azimuth_deg, table.elevation_deg).T
    delays = np.exp(2j * np.pi * table.frequencies_hz[:, None, None, None] * paths_m / exports.LIGHT_M_S)
    return moments @ np.array([up, clockwise]) * delays


@pytest.mark.parametrize(
    "write",
    [
        exports.hfss,
        exports.cst_sources,
        exports.cst_text,
        partial(exports.cst_text, unit="V/m   "),
        partial(exports.cst_text, unit="      ", names=("Horiz", "Verti")),
        exports.feko,
        exports.hfss_report,
        exports.long_table,
        exports.numpy_arrays,
    ],
)
def test_each_export_gives_the_field_in_the_arrays_axes(write, tmp_path):
    path = write(tmp_path)
    assert holds_patterns(path)
    with pytest.raises(InputError, match="--pattern-axes"):
        read_patterns(path)
    table = read_patterns(path, axes="z,y")
    places_m, moments = exports.PLACES_M[:, [2, 0, 1]], exports.MOMENTS[:, [2, 0, 1]]
    assert (table.frequencies_hz.tolist(), table.responses.shape) == ([2.4e9, 2.5e9], (2, 2, 4, 52))
    expected = dipoles(table, places_m, moments, table.phases_at == "elements")
    np.testing.assert_allclose(-table.responses, expected, atol=1e-5)
    if write is exports.hfss:
        np.testing.assert_allclose(table.positions_m, places_m)


def nec_dipoles(folder, cards):
    """Two short dipoles, one upright and one along y, with loads that leave them uncoupled."""
    wires = ["GW 1 3 0.2 0.1 -0.01 0.2 0.1 0.01 1e-4", "GW 2 3 -0.3 -0.01 0.1 -0.3 0.01 0.1 1e-4", "GE 0"]
    return nec_arrays.run(folder, [*wires, "LD 4 1 2 2 50", "LD 4 2 2 2 50", *cards])


def test_nec_output_gives_the_ports_with_their_places(tmp_path):
    sweep, cuts = "FR 0 2 0 0 300 50", ["RP 0 7 12 1000 0 0 30 30"]
    table = read_patterns(
        nec_dipoles(tmp_path, [sweep, "EX 0 1 2 0 1", *cuts, sweep, "EX 0 2 2 0 0 2", *cuts])
    )
    places_m = np.array([[0.2, 0.1, 0], [-0.3, 0, 0.1]])
    np.testing.assert_allclose(table.positions_m, places_m)
    expected = dipoles(table, places_m, np.array([[0, 0, 1], [0, 1, 0]]))
    for found, wanted in zip(table.responses, expected, strict=True):
        np.testing.assert_allclose(
            found * np.vdot(wanted, wanted) / np.vdot(wanted, found), wanted, atol=2e-3
        )


def test_mistakes_in_a_nec_deck_are_named(tmp_path, caplog):
    first, second, pattern = "EX 0 1 2 0 1", "EX 0 2 2 0 1", "RP 0 1 4 1000 90 0 0 90"
    table = read_patterns(nec_dipoles(tmp_path, ["FR 0 2 0 0 300 50", first, pattern, second, pattern]))
    assert table.frequencies_hz.tolist() == [350e6]
    assert "repeat FR" in caplog.text
    for cards, advice in [([first, second, pattern], "one port at a time"), ([first, "XQ"], "RP card")]:
        with pytest.raises(InputError, match=advice):
            read_patterns(nec_dipoles(tmp_path, cards))
    with pytest.raises(InputError, match="give its output"):
        read_patterns(tmp_path / "array.nec")


@pytest.mark.parametrize(
    "text",
    [
        "element,azimuth_deg,gain_db,phase_deg\n1,10,6.0206,90\n1,20,0,0\n0,20,0,180\n0,10,0,0",
        "Antenna\tAngle [rad]\tRe\tIm\nA1\t.17453293\t1\t0\nA1\t.34906585\t-1\t0\n"
        "A2\t.17453293\t0\t2\nA2\t.34906585\t1\t0",
        "element,az,SNR (dB),S11 (dB),Tilt angle (deg),level_dbm,phase_rad\n0,10,9,1,5,0,0\n0,20,8,1,5,0,3.141593\n"
        "1,10,7,1,5,6.0206,1.570796\n1,20,6,1,5,0,0",
        "ch,az,response\n0,10,1\n0,20,-1\n1,10,2j\n1,20,1+0j",
        "rx,bearing,I,Q\n0,10,1,0\n0,20,-1,0\n1,10,0,2\n1,20,1,0",
        "az,mag2,phase2_deg,mag1,phase1_deg\n10,2,90,1,0\n20,1,0,1,180",
        "Azimuth,S21 (dB),S21 Phase (deg),S31 (dB),S31 Phase (deg)\n10,0,0,6.0206,90\n20,0,180,0,0",
        "Angle (deg),S21 (dB),S21 (deg),S31 (dB),S31 (rad)\n10,0,0,6.0206,1.570796\n20,0,180,0,0",
        "azimuth,el0_re,el0_im,el1_re,el1_im\n10,1,0,0,2\n20,-1,0,1,0",
    ],
)
def test_a_table_may_have_any_usual_columns(text, tmp_path):
    (tmp_path / "p.csv").write_text(text)
    assert holds_patterns(tmp_path / "p.csv")
    table = read_patterns(tmp_path / "p.csv")
    assert (table.azimuth_deg.tolist(), table.elevation_deg.tolist(), table.frequencies_hz) == (
        [10, 20],
        [0, 0],
        None,
    )
    np.testing.assert_allclose(table.responses, [[[[1, -1], [2j, 1]]]], atol=1e-5)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("element,az,gain_db\n0,0,1", "no whole complex response"),
        ("element,az,gain_db,phase\n0,0,1,2", "'phase' names no unit"),
        ("element,az,gain,phase_deg\n0,0,1,2", "'gain' names no unit"),
        ("element,az,magnitude,phase_deg\n0,0,-3,2", "say dB"),
        ("element,az,re,im\n0,0,1,0\n0,0,2,0", "two different values"),
        ("element,az,re,im\n0,0,1,0\n2,0,2,0", "leave none out"),
        ("element,az,theta,re,im\n0,0,90,1,0", "mixes azimuth with theta"),
        ("element,az,pol,re,im\n0,0,LHCP,1,0\n0,0,RHCP,1,0", "keep the rows of one"),
        ("element,az,pol,re,im\n0,0,V,1,0\n0,5,H,1,0", "both polarisations"),
        ("element,az,Test frequency,re,im\n0,0,5,1,0", "'Test frequency' is not understood"),
        ("az,re1,im1,re2,im2\n0,1,0,,", "element 2 has only empty cells"),
        ("begin_<parameters>\nphi_min 0\n0 0 1 1 0 0", "Besides tables"),
        ("element,re,im\n0,1,0", "no column azimuth_deg"),
    ],
)
def test_a_table_that_leaves_doubt_is_refused(text, advice, tmp_path):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match=advice):
        read_patterns(tmp_path / "p.csv")


@pytest.mark.parametrize("write", [exports.hfss, exports.cst_sources, exports.feko, exports.numpy_arrays])
@pytest.mark.parametrize("kept", [0, 0.02, 0.6])
def test_an_export_that_is_cut_short_is_refused(write, kept, tmp_path):
    path = write(tmp_path)
    last = max(tmp_path.iterdir())
    content = last.read_bytes()
    last.write_bytes(content[: content.rfind(b"\n", 0, int(kept * len(content))) + 1])
    with pytest.raises(InputError, match=last.name):
        read_patterns(path, axes="z,y")


@pytest.mark.parametrize("axes", ["z", "z,z", "z,-z", "up"])
def test_axes_must_be_two(axes, tmp_path):
    with pytest.raises(InputError, match="as in z,y"):
        read_patterns(exports.feko(tmp_path), axes=axes)
