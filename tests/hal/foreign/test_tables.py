"""Tables of positions and bearings, as people and programs save them."""

import contextlib
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsebeam.dsp import InputError
from sparsebeam.hal.foreign import WeightsFile, read_array
from sparsebeam.hal.foreign.bearings import read_bearings
from sparsebeam.hal.foreign.weights import read_weights

POSITIONS_M = [[0, 0.05, -0.01], [0, -0.07, 0.02]]


def saved(text):
    Path("table.csv").write_text(text, "utf-8")
    return Path("table.csv")


@pytest.mark.parametrize(
    "text",
    [
        "# y_m,z_m\n0.05,-0.01\n-0.07,0.02\n",
        "# z y\n-1.0e-02 5.0e-02\n2.0e-02 -7.0e-02\n",
        "% y [cm]\tz [cm]\n5\t-1\n-7\t2\n",
        "y,z (metres)\n0.05,−0.01\n−0.07,0.02\n",
        "y_pos,height_m\n0.05,-0.01\n-0.07,0.02\n",
        "Survey of the mast,,\n,,\nname,y_mm,z_mm\nleft,50,-10\nright,-70,20\nTotal,-20,10\n",
        "Positions in millimetres\ny;z\n50;-10\n-70;20\n",
        "y,z\nmm,cm\n50,-1\n-70,2\n",
        "y_mm,z_mm\nmm,-\n50 mm,-10\n-70mm,20\n",
        '```csv\nname,-y,z\n"two\nlines",-0.05,-0.01\nb,0.07,0.02\n```\n',
        "east_m,north_m,up_m\n-0.05,0,-0.01\n0.07,0,0.02\n",
        'name,y,z\n"a;b\tc",0.05,-0.01\nd,-0.07,0.02\n',
        ",y,z\n0,0.05,-0.01\n1,-0.07,0.02\n",
        "y (wavelengths),z (λ)\n0.5,-0.1\n-0.7,0.2\n",
        "# Array geometry in cm, taken on Monday\ny,z\n5,-1\n-7,2\n",
        "Positions of the two dipoles (mm)\ny,z\n50,-10\n-70,20\n",
        "# cables: 1, 2; lengths in feet\ny,z\n0.05,-0.01\n-0.07,0.02\n",
        "antenna,y,z\nB,-0.07,0.02\nA,0.05,-0.01\n",
        "# mast 2; units: mm\ny,z\n50,-10\n-70,20\n",
        "x,y_mm,z_mm\n0,50,-10\n0,-70,20\n",
        "x,0,0\ny,0.05,-0.07\nz,-0.01,0.02\n",
        ",RX2,RX1\ny_mm,-70,50\nz_mm,20,-10\n",
        "antenna,y,z\n2,-0.07,0.02\n1,0.05,-0.01\n",
        "Element no.,y,z\n1.0e+00,-0.07,0.02\n0.0e+00,0.05,-0.01\n",
        "antenna,channel,y,z\n2,0,0.05,-0.01\n1,1,-0.07,0.02\n",
        "id,y,z\n907,0.05,-0.01\n12,-0.07,0.02\n",
    ],
)
def test_headings(text):
    assert read_array(saved(text), 2.99792458e9).positions_m == pytest.approx(np.array(POSITIONS_M))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y (furlongs)\n0,1\n1,0\n", "furlongs"),
        ("x,y,depth\n0,1,2\n1,0,2\n", "depth"),
        ("x,y_mm\n0,1\n1,0\n", "unit"),
        ("x,y,y\n0,1,2\n1,0,2\n", "twice"),
        ("#DIV/0!,0.09,0\n0,0.03,0\n0,0,0\n", "line 1"),
        (",0.09,0\n0,0.03,0\n0,0,0\n", "line 1"),
        ("channel,x,y\n5,0,1\n0,1,0\n", "order of the column 'channel'"),
        ("antenna,x,y\n2,0,1\n1,1,0\n1,1,1\n", "order of the column 'antenna'"),
        ("# positions in mm, converted to metres\nx,y\n0,1\n1,0\n", "unit"),
        ("x,y,z1\n0,1,2\n1,0,2\n", "z1"),
        ("1,0,0.1\n2,0,0.2\n3,0,0.3\n", "count the elements"),
        ("x_mm,y_mm\n0,1 cm\n1,0\n", "'1 cm' is no number"),
        ("0.1\n0.2\n", "no heading"),
        ("x_mm;y_mm\n1,250;0\n0;0\n", "thousands"),
        ("x_mm;y_mm\n1.250;0\n625;0\n", "thousands"),
        ("0.1,,0\n0.2,,0.1\n", "column 2: a cell is empty"),
    ],
)
def test_what_a_table_leaves_in_doubt_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        read_array(saved(text))


@pytest.mark.parametrize("cell", ["1,250.5", "1.250,5", "1 250,5", "1'250.5"])
def test_grouped_digits(cell):
    assert read_array(saved(f"x_mm;y_mm\n0;{cell}\n0;0\n")).positions_m[0, 1] == pytest.approx(1.2505)


@pytest.mark.parametrize("name", ["gain_db", "cable_m", "serial"])
def test_a_column_that_is_not_used_is_named(name, caplog):
    assert read_array(saved(f"name,x,y,{name}\na,0,0,1\nb,0,1,2\n")).positions_m.tolist() == [
        [0, 0, 0],
        [0, 1, 0],
    ]
    assert caplog.messages == [f"table.csv: not used: the column {name!r}"]


@pytest.mark.parametrize(
    "remark",
    ["# metres; the survey was in feet", "# pitch 60 (mm)", "# converted from the drawing in mm", "# 6cm"],
)
def test_a_passing_remark_gives_no_unit(remark, caplog):
    assert read_array(saved(f"{remark}\nx,y\n0,0\n0,-0.06\n")).positions_m[1, 1] == -0.06
    assert "read in metres" in caplog.text


@pytest.mark.parametrize("heading", ["channel,x,y\n", "name,x,y\n", ""])
def test_rows_that_a_spreadsheet_sorted_by_letters_are_taken_by_number(heading, caplog):
    rows = sorted(f"RX{n},0,{-n}\n" for n in range(1, 13))
    assert read_array(saved(heading + "".join(rows))).positions_m[:, 1].tolist() == list(range(-1, -13, -1))
    assert "taken in the order of" in caplog.text


def test_bearings():
    np.testing.assert_array_equal(read_bearings("-10, 5")[:, :2], [[-10, 0], [5, 0]])
    np.testing.assert_array_equal(read_bearings(str(saved("# el,az,range_m\n3,-10,4\n"))), [[-10, 3, 4]])
    in_other_units = read_bearings(str(saved("Frame,Azimuth [rad],Range (cm)\n2,0.5,150\n1,-1,200\n")))
    assert in_other_units == pytest.approx(np.array([[-57.29578, 0, 2], [28.64789, 0, 1.5]]))
    with pytest.raises(InputError, match="Elevation \\(mils\\)"):
        read_bearings(str(saved("azimuth,Elevation (mils)\n1,100\n")))


def test_bearings_follow_the_files_that_their_table_names():
    table = saved("file,azimuth_deg\nright.npy,20\nleft.npy,-20\n")
    assert read_bearings(str(table), [Path("run/left.npy"), Path("run/right.npy")])[:, 0].tolist() == [
        -20,
        20,
    ]


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("# phase_deg\n0.0e+00\n9.0e+01\n", [1, 1j]),
        ("Phase (rad)\n0\n3.14159265\n", [1, -1]),
        ("# taper in dB\n-6.0206\n0\n", [0.5, 1]),
        ("# Chebyshev taper, 25 dB\n0.5\n1\n", [0.5, 1]),
        ("amplitude\n0,5\n1,0\n", [0.5, 1]),
        ("weights\n0.5\n1\n", [0.5, 1]),
        ("w =\n\n   0.7071 - 0.7071i\n  -1.0000 + 0.0000i\n", [0.7071 - 0.7071j, -1]),
        (" (1.0e+00+0.0e+00j)\n (0.0e+00+-1.0e+00j)\n", [1, -1j]),
        ("1+0i,0-1i,-1+0i\n", [1, -1j, -1]),
        ("antenna,Magnitude (dB),Phase (°)\n2,0,90°\n1,-20,0°\n", [0.1, 1j]),
        ("element,0,1,2\nreal,1,0,-1\nimag,0,1,0\n", [1, 1j, -1]),
    ],
)
def test_weights(text, weights):
    assert read_weights(saved(text)) == pytest.approx(weights, abs=1e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,5\n1,0\n", "decimal commas needs its heading"),
        ("0,5\n1\n0,5\n", "single column its heading|needs its heading"),
        ("1\n0,5\n1\n", "single column its heading"),
        ("# amplitude\n1,0\n1,90\n", "what its columns are"),
        ("# the phases for a beam to the left\n0\n45\n", "the phases for a beam"),
        ("-6\n0\n-6\n", "none is positive"),
        ("amplitude,phase\n1,0\n1,1.5\n", "'phase' names no unit"),
        ("gain,phase_deg\n1,0\n1,90\n", "'gain' names no unit"),
        ("amplitude,arg\n1,0\n1,90\n", "'arg'"),
    ],
)
def test_what_weights_leave_in_doubt_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        read_weights(saved(text))


def workbook(**sheets):
    """Each table starts in the cell B3."""
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in [[], [], *rows]:
            sheet.append([None, *row])
    book.save("lab.xlsx")
    return Path("lab.xlsx")


GEOMETRY = [["Antenna", "Y\n(mm)", "Z (mm)"], [2, -70, "20"], [1, 50.0, -10]]


def test_each_reader_finds_its_sheet_of_a_workbook():
    path = workbook(
        beam=[["Gain (dB)", "Phase (°)"], [0, 90], [-20, 0]], array=GEOMETRY, notes=[["On the roof"]]
    )
    assert read_array(path).positions_m == pytest.approx(np.array(POSITIONS_M))
    assert read_weights(path) == pytest.approx([1j, 0.1])


@pytest.mark.parametrize(
    ("sheets", "cause"),
    [
        ({"old": GEOMETRY, "new": GEOMETRY}, "'old', 'new'"),
        ({"array": [*GEOMETRY, [3, "=C5+120", 0]]}, "formula in C6 .* never calculated"),
        ({"array": [*GEOMETRY, [3, "#REF!", 0]]}, "line 6: Y \\(mm\\): '#REF!'"),
    ],
)
def test_what_a_workbook_leaves_in_doubt_is_named(sheets, cause):
    with pytest.raises(InputError, match=cause):
        read_array(workbook(**sheets))


def test_a_workbook_that_cannot_be_read_gets_the_advice_to_export_it(monkeypatch):
    whole = workbook(array=GEOMETRY).read_bytes()
    for content in (whole[:2000], b"\xd0\xcf\x11\xe0" + bytes(100)):
        Path("bad.xlsx").write_bytes(content)
        with pytest.raises(InputError, match="CSV"):
            read_array(Path("bad.xlsx"))
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"sparsebeam\[xlsx\]"):
        read_array(Path("lab.xlsx"))


@pytest.mark.parametrize(
    ("text", "read"),
    [
        ("Title\nname,x_mm,y_mm\na,0,1\nb,2.5,3\n", lambda path: read_array(path).positions_m),
        ("# azimuth_deg;range_m\n-10;4\n5,5;4\n", lambda path: read_bearings(str(path))[:, :2]),
        ("dwell,element,real,imag\n0,0,1,0\n0,1,0,1\n", lambda path: WeightsFile(path).read(1, 1, None)),
        ("x,0,1,2\ny,3,4,5\n", lambda path: read_array(path).positions_m),
        ("# w\n1 - 2i\n0.5\n", read_weights),
    ],
)
@given(data=st.data())
def test_damage_gives_finite_numbers_or_a_clean_error(text, read, data):
    for _ in range(3):
        at = data.draw(st.integers(0, len(text)))
        junk = data.draw(st.text('019e.,;#"\n\t-x ²\0', max_size=4) | st.just("1e999"))
        text = text[:at] + junk + text[at + data.draw(st.integers(0, 8)) :]
    with contextlib.suppress(InputError):
        assert np.isfinite(read(saved(text))).all()
