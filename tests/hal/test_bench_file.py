import pytest

from sparsebeam.dsp import InputError, ModelError
from sparsebeam.hal import open_bench
from sparsebeam.hal.bench_file import load_bench_file

RING = """
version = 1  # a ring of five, café table
frequency_hz = 868e6
sample_rate_hz = 1e6
dwells = 1
array = { shape = "ring", elements = 5, radius_m = 0.12 }
receiver = { driver = "mock", channels = 5 }
"""


@pytest.fixture
def opened(tmp_path):
    def open_text(text, encoding="utf-8"):
        path = tmp_path / "my bench.toml"
        path.write_bytes(text.encode(encoding))
        return open_bench(path).setup

    return open_text


@pytest.mark.parametrize(
    ("preset", "elements", "channels", "groups"),
    [
        ("phaser", 8, 2, 2),
        ("ad9361", 2, 2, 0),
        ("fmcomms5", 4, 4, 0),
        ("visa-combiner", 8, 2, 2),
        ("grouped-64", 64, 16, 4),
    ],
)
def test_presets(preset, elements, channels, groups):
    setup = open_bench(f"mock:{preset}").setup
    assert (setup.array.elements, setup.channels) == (elements, channels)
    assert (len(setup.network.groups) if setup.network else 0) == groups


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_whole_file_in_any_unicode_encoding(opened, encoding):
    setup = opened(RING.replace("\n", "\r\n"), encoding)
    assert (setup.frequency_hz, setup.array.elements, setup.full_array) == (868e6, 5, True)
    assert setup.model_error == ModelError()


def test_a_file_changes_only_what_it_names_of_a_preset(opened):
    setup = opened(
        'preset = "phaser"\nfrequency_hz = 10.2e9\n[array]\npitch_m = 0.015\n[model_error]\nphase_deg = 3'
    )
    assert (setup.frequency_hz, setup.samples, setup.array.positions_m[7, 1]) == pytest.approx(
        (10.2e9, 1024, -0.105)
    )
    assert setup.model_error == ModelError(phase_deg=3)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        (RING.replace("radius_m", "radius"), "unknown key 'radius': did you mean 'radius_m'"),
        (RING.replace('"ring"', '"rnig"'), "did you mean 'ring'"),
        (RING.replace("868e6", "868"), "give hertz"),
        (RING.replace("868e6", "nan"), "frequency_hz"),
        (RING.replace("sample_rate_hz = 1e6", ""), "sample_rate_hz: is missing"),
        (RING.replace("channels = 5", "channels = 2"), r"add a \[combiner\]"),
        (RING.replace("version = 1", "version = 2"), "upgrade"),
        (RING + "dwells 3", "line 8"),
        ('preset = "phasor"', "did you mean 'phaser'"),
    ],
)
def test_mistakes_are_named(opened, text, hint):
    with pytest.raises(InputError, match=hint):
        opened(text)


@pytest.mark.parametrize(("source", "hint"), [("absent.toml", "cannot read"), ("phaser", "mock:phaser")])
def test_a_wrong_source_is_named(source, hint):
    with pytest.raises(InputError, match=hint):
        open_bench(source)


def test_hertz_may_be_written_as_on_the_command_line(tmp_path):
    (tmp_path / "array.csv").write_text("y (wavelengths)\n0\n-0.5\n")
    bench = tmp_path / "bench.toml"
    keys = 'preset = "ad9361"\narray.file = "array.csv"\n'
    keys += 'simulation.sources = [{ azimuth_deg = 0, offset_hz = "-125 kHz" }]'
    bench.write_text(f'frequency_hz = "2.99792458GHz"\nsample_rate_hz = "2 MS/s"\n{keys}')
    file = load_bench_file(bench)
    assert (file.frequency_hz, file.sample_rate_hz) == (2.99792458e9, 2e6)
    assert file.simulation.sources[0].offset_hz == -125e3
    assert file.array.model().positions_m[1, 1] == pytest.approx(-0.05)
    for value, cause in (('"2 dB"', "sample_rate_hz: '2 dB' is no frequency"), ("2MHz", "in quotes")):
        bench.write_text(f'preset = "phaser"\nsample_rate_hz = {value}')
        with pytest.raises(InputError, match=cause):
            load_bench_file(bench)
