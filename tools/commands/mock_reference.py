"""Giving a mock the reference source that an operator would set up for `calibrate`, `pattern` or `accept`."""

from typing import Any

from ...hal.bench_file import BenchFile, load_bench_file

TONE_SNR_DB = 25.0
_TONE_OFFSET = 1 / 15  # of the sample rate, clear of DC


def has_own_scene(file: BenchFile) -> bool:
    """Whether the user has listed sources, in place of those that the preset brings."""
    preset = None if file.preset is None else load_bench_file(f"mock:{file.preset}")
    of_preset = preset.simulation.sources if isinstance(preset, BenchFile) else ()
    return file.simulation.sources not in ((), of_preset)


def place_reference(
    simulation: dict[str, Any], file: BenchFile, place: dict[str, Any], power_dbm: float | None
) -> None:
    """Make the reference the only source in `simulation`, which overrides that table of `file`.

    place: the keys of a source that say where it stands.
    power_dbm: the generator's, which is then the reference. With None, a steady tone is.
    """
    if power_dbm is None:
        tone = {"waveform": "tone", "snr_db": TONE_SNR_DB, "offset_hz": _TONE_OFFSET * file.sample_rate_hz}
        simulation["sources"] = [tone | place]
        return
    simulation["sources"] = []
    if "generator" not in file.simulation.model_fields_set:
        simulation["generator"] = file.simulation.generator.model_dump() | place
