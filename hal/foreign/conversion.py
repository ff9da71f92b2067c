"""From other tools' files to one SigMF recording."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...dsp import ArrayModel, Complexes, Dwell, InputError, Manifold, Ramp
from ..config.positions import Placed
from ..protocols import Frame, Setup
from ..recording import Replay, find_recording, is_recording
from ..recording.amending import write_amended
from ..recording.arrays import source_keys
from ..recording.layout import parse_datatype, sigmf_paths
from ..recording.segments import checked_captures
from ..recording.storage import Pair, open_stored
from ..recording.writer import Keys, SigmfWriter
from .acquisition import Acquisition, settled
from .bearings import read_bearings
from .cube import Cube, cube_of, side_by_side, widest_datatype
from .dca1000 import are_parts, warn_if_mirrored
from .downconversion import analytic_ramps, downconverted, ramps_from_if
from .framing import Framed, framed, in_dwells
from .geometry import Placement
from .iqf import is_iqf, usable_frames
from .layout import Layout
from .opening import open_all
from .runs import Stretch, stretches_of
from .stored import StoredArray
from .weights import WeightsFile

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Conversion:
    """What was understood, and written to `path`.

    form: how the first file holds its samples. geometry: where the elements' positions came from.
    """

    path: Path
    form: str
    setup: Setup
    geometry: str
    frames: int
    duration_s: float


def convert(
    paths: Sequence[Path],
    base: Path,
    layout: Layout,
    taken: Acquisition,
    placement: Placement,
    *,
    weights: WeightsFile | None = None,
    bearings: str | None = None,
    overwrite: bool = False,
) -> Conversion:
    """Write the samples in `paths` as `base`.sigmf-meta and `base`.sigmf-data: all of them, or nothing.

    weights: those of the combiner that the samples came through. Without them, the channels are the elements.
    bearings: of a known source, as `read_bearings` takes them: one in all, for each file, or for each frame.
    """
    paths = [Path(find_recording(path)) for path in paths]
    _check_is_new(paths, base)
    is_kraken = any(map(is_iqf, paths))
    if is_kraken:
        paths = usable_frames(paths)
        layout = replace(layout, join="time")
    else:
        _check_order(paths)
    if layout.dca1000 is not None and layout.join is None and are_parts(paths):
        layout = replace(layout, join="time")
    with ExitStack() as stack:
        only_tuning = Acquisition(taken.frequency_hz, taken.sample_rate_hz)
        if (len(paths), layout, taken, weights, bearings) == (1, Layout(), only_tuning, None, None):
            pair = _amendable(paths[0], stack)
            if pair is not None:
                return _amend(pair, base, taken, placement, overwrite)
        files = open_all(paths, layout, stack)
        frequency_hz = settled("--frequency-hz", taken.frequency_hz, {file.frequency_hz for file in files})
        rate_hz = settled("--sample-rate-hz", taken.sample_rate_hz, {file.sample_rate_hz for file in files})
        elements = placement.count()
        stretches = _kraken_stretches(files) if is_kraken else stretches_of(files, layout.join, rate_hz)
        if len(stretches) > stretches[-1].file + 1 and (weights or taken.sweep_hz_s is not None):
            raise InputError(
                f"{files[0].path} has gaps, after which its dwells or ramps cannot be counted: record it again"
            )
        cubes = _cubes(stretches, layout, None if weights else elements)
        if taken.if_hz is not None and taken.sweep_hz_s is None:
            cubes, (rate_hz, *_) = zip(*(downconverted(c, taken.if_hz, rate_hz) for c in cubes), strict=True)
        cubes = [_divided(cube, layout, taken, rate_hz, weights is not None) for cube in cubes]
        first = cubes[0]
        phi = None if weights is None else weights.read(first.channels, first.dwells, elements)
        parts = [
            framed(cube, _frame_dwells(cube, layout, phi), layout.samples, rate_hz, taken) for cube in cubes
        ]
        parts = _with_gaps(parts, stretches)
        if layout.dca1000 is not None and taken.sweep_hz_s is not None:
            warn_if_mirrored(first, taken.sweep_hz_s)
        _check_weights_count(phi, parts)
        count = first.channels if phi is None else phi.shape[2]
        placed = _placed(placement, files, count, frequency_hz, is_radar=taken.sweep_hz_s is not None)
        setup = Setup(
            name=paths[0].name,
            array=placed.array,
            frequency_hz=frequency_hz,
            sample_rate_hz=rate_hz,
            channels=first.channels,
            dwells=parts[0].dwells,
            samples=parts[0].samples - taken.settle,
            full_array=phi is None,
            datatype=widest_datatype(cubes),
            waveform=_ramp(parts[0], taken, frequency_hz, rate_hz),
        )
        sources = _sources(
            bearings,
            paths,
            stretches,
            parts,
            has_own_frames="frame" in first.axes or layout.samples is not None,
        )
        with SigmfWriter(base, overwrite=overwrite) as writer:
            for frame, keys in zip(_frames(parts, setup, phi, taken), sources, strict=True):
                writer.append(setup, frame, stretches[0].arrays[0].start_time, [keys] * len(frame.dwells))
    duration_s = sum(part.duration_s for part in parts)
    form = f"{files[0].form}, {first.sides}"
    return Conversion(writer.paths[0], form, setup, placed.origin, writer.frames, duration_s)


def _check_is_new(paths: Sequence[Path], base: Path) -> None:
    """Even with `overwrite`, a recording must not replace what it is made from."""
    read = {
        file.resolve() for path in paths for file in (sigmf_paths(path) if is_recording(path) else [path])
    }
    if any(target.resolve() in read for target in sigmf_paths(base)):
        raise InputError(f"{sigmf_paths(base)[0]} is being read: give --out another name")


def _check_order(paths: Sequence[Path]) -> None:
    """A shell's * sorts names by their letters, which puts channel 10 before channel 2."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("a file is given twice: give each once")
    names = [str(path) for path in paths]
    numbers = [[int(digits) for digits in re.findall(r"\d+", name)] for name in names]
    differ_only_in_numbers = len({re.sub(r"\d+", "0", name) for name in names}) == 1
    by_letters = (sorted(names), sorted(names, key=lambda name: re.sub(r"[\W_]", "", name)))
    if differ_only_in_numbers and numbers != sorted(numbers) and names in by_letters:
        raise InputError(
            f"the files are in the order of their letters, not of their numbers ({', '.join(names):.100}): "
            "list them in order, as ch{0..11}.npy does, or rename them"
        )


def _amendable(path: Path, stack: ExitStack) -> Pair | None:
    """The recording at `path`, if it is one whose data file can be copied as it is."""
    stored = open_stored(path, stack) if is_recording(path) else None
    if isinstance(stored, Pair) and not stored.head.dataset and parse_datatype(stored.head.datatype)[1]:
        return stored
    return None


def _amend(pair: Pair, base: Path, taken: Acquisition, placement: Placement, overwrite: bool) -> Conversion:
    """A SigMF recording keeps all its captures, keys and annotations, and gains what it lacked."""
    first = next(checked_captures(pair), None)
    if first is None:
        raise InputError(f"{pair.path} is not valid JSON, or ends before its first capture: correct it")
    stated_hz = {first.frequency_hz}
    if taken.frequency_hz is not None:  # it replaces them all, so they must have been one
        stated_hz = {capture.frequency_hz for capture in checked_captures(pair)}
    frequency_hz = settled("--frequency-hz", taken.frequency_hz, stated_hz)
    rate_hz = settled("--sample-rate-hz", taken.sample_rate_hz, {pair.head.sample_rate_hz})
    placed = None
    if placement:
        placed = placement.place(
            len(first.phi_real[0]) if first.phi_real else pair.head.channels, frequency_hz
        )
        _check_aperture(placed.array, frequency_hz)
    array = placed and placed.array
    with (
        write_amended(pair, base, array, taken.frequency_hz, rate_hz, overwrite) as draft,
        Replay(draft) as replay,
    ):
        origin = placed.origin if placed else "from the recording"
        form = f"SigMF {pair.head.datatype}"
        return Conversion(sigmf_paths(base)[0], form, replay.setup, origin, replay.frames, replay.duration_s)


def _cubes(stretches: Sequence[Stretch], layout: Layout, channels: int | None) -> Sequence[Cube]:
    """The cubes that follow one another in time. `channels` is how many the geometry calls for, if it says."""
    cubes = [_taken_together(stretch.arrays, layout, channels) for stretch in stretches]
    if len({(cube.channels, cube.transmitters, cube.axes) for cube in cubes}) > 1:
        raise InputError(
            "files that follow one another must have the same axes and channels: convert them apart"
        )
    return cubes


def _taken_together(files: Sequence[StoredArray], layout: Layout, channels: int | None) -> Cube:
    cubes = [cube_of(file, layout, channels and channels // len(files)) for file in files]
    total = sum(cube.channels for cube in cubes)
    if layout.join is None and 1 < len(cubes) < total != channels and not files[0].runs:
        are_matrices = all(file.axes is None for file in files) and layout.axes is None
        if channels is not None or not are_matrices:
            raise InputError(
                "the files or variables hold several channels each: give --join channel if they were taken "
                "together, or --join time if they follow one another"
            )
        logging.getLogger(__name__).warning(
            "the files are read as %d channels that were taken together: if they follow one another, give --join time",
            total,
        )
    return side_by_side(cubes)


def _divided(cube: Cube, layout: Layout, taken: Acquisition, rate_hz: float, has_weights: bool) -> Cube:
    """The cube in complex samples, and in ramps or dwells if it is a radar's or a combiner's."""
    if taken.sweep_hz_s is not None:
        cube = in_dwells(cube, layout.samples, "ramp")
        if taken.if_hz:
            return ramps_from_if(cube, taken.if_hz, rate_hz)
        return analytic_ramps(cube, taken.sweep_hz_s) if cube.is_real else cube
    if cube.is_real:
        raise InputError(
            "the samples are real: give their IF with --if-hz, or for a radar's ramps --sweep-hz-s"
        )
    if has_weights:
        return in_dwells(cube, layout.samples, "dwell")
    if cube.dwells > 1 or (layout.ramps or 1) > 1 or taken.ramp_interval_s is not None:
        raise InputError(
            "ramps need their slope, --sweep-hz-s, and a combiner's dwells their --weights. "
            "For other samples, call that axis frame, and leave out --ramps and --ramp-interval-s"
        )
    return cube


def _kraken_stretches(files: Sequence[StoredArray]) -> list[Stretch]:
    """Each file keeps its time, since frames between them may have been lost or left out."""
    first = files[0].start_time
    return [
        Stretch(
            [file], (file.start_time - first).total_seconds() if first and file.start_time else None, number
        )
        for number, file in enumerate(files)
    ]


def _with_gaps(parts: Sequence[Framed], stretches: Sequence[Stretch]) -> list[Framed]:
    """Each part lasts until the next one starts."""
    elapsed_s = 0.0
    spaced = []
    for part, following in zip(parts, stretches[1:], strict=False):
        until_s = following.start_s or 0.0
        spaced.append(replace(part, duration_s=max(part.duration_s, until_s - elapsed_s)))
        elapsed_s += spaced[-1].duration_s
    return [*spaced, parts[-1]]


def _frame_dwells(cube: Cube, layout: Layout, phi: Complexes | None) -> int | None:
    """Unless the user or the file says otherwise, a frame is one pass through the weights."""
    if layout.ramps is None and phi is not None and "frame" not in cube.axes:
        return len(phi)
    return layout.ramps


def _check_weights_count(phi: Complexes | None, parts: Sequence[Framed]) -> None:
    total = sum(part.total_dwells for part in parts)
    if phi is None or len(phi) in (1, total):
        return
    # Where the file has no frames of its own, the combiner steps through its weights over and over.
    repeats = all(
        len(phi) in (part.dwells, part.total_dwells)
        if "frame" in part.cube.axes
        else len(phi) <= part.total_dwells
        for part in parts
    )
    if not repeats:
        raise InputError(
            f"there are weights for {len(phi)} dwells, and the samples have {total}, {parts[0].dwells} in a frame: "
            "give weights for one frame or for all, and check --weight-axes and --samples"
        )


def _placed(
    placement: Placement, files: Sequence[StoredArray], elements: int, frequency_hz: float, is_radar: bool
) -> Placed:
    stated_m = files[0].positions_m
    if is_radar and elements == 1:
        return Placed(ArrayModel(np.zeros((1, 3))), "which gives range but no angle")
    if elements == 1:
        raise InputError(
            f"{files[0].path} was read as one channel, which cannot see direction: give a file for each element, "
            "--channels if they are interleaved, --axes for a matrix, or a combiner's --weights"
        )
    if not placement and stated_m is not None and len(stated_m) == elements:
        placed = Placed(ArrayModel(stated_m), "from the recording")
    else:
        placed = placement.place(elements, frequency_hz)
    _check_aperture(placed.array, frequency_hz)
    return placed


def _check_aperture(array: ArrayModel, frequency_hz: float) -> None:
    """Refuse a slip of units now, and not once the recording is used."""
    if array.elements > 1 and not np.ptp(array.positions_m, axis=0).any():
        _log.warning("all elements stand at one point, so bearings will need their --patterns")
    else:
        Manifold(array, frequency_hz)


def _ramp(part: Framed, taken: Acquisition, frequency_hz: float, rate_hz: float) -> Ramp | None:
    if taken.sweep_hz_s is None:
        return None
    taken.check_slope(frequency_hz, part.samples / rate_hz)
    delays_s = taken.channel_delays_s(part.cube.channels, part.cube.transmitters)
    return Ramp(taken.sweep_hz_s, part.dwells, part.dwell_interval_s, delays_s, dc_hz=-(taken.if_hz or 0.0))


def _sources(
    bearings: str | None,
    paths: Sequence[Path],
    stretches: Sequence[Stretch],
    parts: Sequence[Framed],
    has_own_frames: bool,
) -> list[Keys]:
    """The keys that place each frame's known source."""
    counts = [part.frames for part in parts]
    if bearings is None:
        return [{}] * sum(counts)
    rows = read_bearings(bearings, paths)
    keys = source_keys(rows[:, :2], rows[:, 2], len(rows))
    if len(keys) == 1:
        return keys * sum(counts)
    if len(keys) == stretches[-1].file + 1:
        return [
            keys[stretch.file] for stretch, count in zip(stretches, counts, strict=True) for _ in range(count)
        ]
    if len(keys) != sum(counts) or not has_own_frames:
        raise InputError(
            f"there are {len(keys)} bearings: give one, one for each file with --join time, "
            "or one for each frame, with --samples or --axes to say where the frames are"
        )
    return keys


def _frames(
    parts: Sequence[Framed], setup: Setup, phi: Complexes | None, taken: Acquisition
) -> Iterator[Frame]:
    if phi is None:
        phi = np.eye(setup.channels, dtype=complex)[None]
    runs_on = len(phi) == sum(part.total_dwells for part in parts)
    start_s = taken.settle / setup.sample_rate_hz
    setting = 0
    for part in parts:
        for times_s, samples in part:
            dwells = tuple(
                Dwell(phi[(setting + k) % len(phi)], kept, start_s + float(time_s), taken.sweep_hz_s or 0.0)
                for k, (time_s, kept) in enumerate(zip(times_s, samples[..., taken.settle :], strict=True))
            )
            setting += len(dwells)
            yield Frame(dwells, dwells[0].time_s, setup.frequency_hz)
        start_s += part.duration_s
        setting = setting if runs_on else 0
