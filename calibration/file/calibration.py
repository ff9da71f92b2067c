"""A calibration: what was measured, under what conditions, and the file that holds it."""

import json
import math
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...dsp import ArrayModel, Booleans, Complexes, Floats, InputError, unit_vector
from ...hal import Bench, Replay, Setup
from ...hal.config.sections import ModelErrorSection, NonNegative, Positive, RadioFrequency
from ...hal.devices.conditions import condition_name, condition_value, serial_numbers
from ...hal.disk.files import Section, Time, check_nesting, lower_keys, read_text, validate
from ...hal.disk.writing import write_whole
from .state_tables import StateTables
from .stored import Gains, Matrix, Reals, StoredPatterns, from_db, to_db

FORMAT = "sparsebeam-calibration"
VERSION = 3
CARRIER_TOLERANCE = 1e-3  # of the carrier: at 10 GHz, 0.3 ns of unequal cable turn by 1° over that
_SAME_PLACE = 0.01  # of the distance between neighbours
_ALTERNATIONS = 8
_LEAST_POWER_SHARE = 1e-6  # of the strongest element's power

Notes = dict[str, str | int | float]
"""The user's own remarks on a measurement."""


class Residual(Section):
    """What the fit left over in one direction: the RMS relative error of the response, as an angle."""

    azimuth_deg: float
    elevation_deg: float = 0.0
    residual_deg: NonNegative


class Response(Section):
    """The bench at one frequency: y = diag(channel_gains) (Φ (diag(element_gains) C a s + n) + e).

    element_gains: (M,), lasting. Phases count from the first live element of each group.
    channel_gains: (m,), the receivers'. A restart or retune can change them.
    coupling: (M, V), C over the calibration's sites. None stands for I.
    phase_std_deg, gain_std_db: (M,), the uncertainty of each element against the mean of all.
    """

    frequency_hz: RadioFrequency
    element_gains: Gains
    channel_gains: Gains
    coupling: Matrix | None = None
    phase_std_deg: Reals
    gain_std_db: Reals
    residuals: tuple[Residual, ...] = ()


class RoomEcho(Section):
    """One reflection that gating found: its level against the direct path, and how much later it arrives."""

    level_db: float
    delay_s: NonNegative


class Reference(Section):
    """The source that a calibration was measured on.

    ranges_m: each stated distance. None was stated if this is empty, and the wave was taken as plane.
    placements: how many were pooled. disagreement_deg: the RMS of their phases about the mean.
    echoes_db: with gating, the power of all that was rejected, against the direct path. `echoes` are its peaks.
    """

    wired: bool = False
    ranges_m: tuple[Positive, ...] = ()
    placements: Annotated[int, Field(ge=1)] = 1
    disagreement_deg: NonNegative | None = None
    echoes_db: float | None = None
    echoes: tuple[RoomEcho, ...] = ()


class Calibration(Section):
    """The measured errors of one bench, as its JSON file holds them. An unknown key is an error.

    method: `reference`, `sweep`, `self` or `adi`. device, notes: from `--device` and `--note`.
    sensors: the last readings of `temperature_c`, and of a Phaser's `transceiver_temperature_c`.
    time, receivers_time: when it was measured, and when the receivers were last renewed.
    conditions: the devices' identities and settings, as the bench gave them.
    positions_m: (M, 3), nominal. element_channels: the first channel that each element feeds.
    full_array: each element has its own channel. model_error: the RMS errors that are left.
    responses: one for each frequency, rising. Gains are stored as lists `gain_db` and `phase_deg`, and
        the coupling as `real` and `imag`.
    sites_m: after a sweep, the measured positions and then virtual elements that shape the patterns.
    position_std_m: (M, 3), the uncertainty of those positions.
    patterns: those that the gains were measured against, as packed splines. Patterns that are given later
        replace them, but a named pattern or a Touchstone file does not replace a sweep.
    states: a table of phases and one of gains for each path. A weight is the product of its two entries.
    channel_delays_s: (m,), how late each channel is, if the reference was wide enough to show it.
    warnings: what the command warned of, which `track` repeats.
    """

    format: Literal["sparsebeam-calibration"] = "sparsebeam-calibration"
    version: Literal[3] = 3
    method: str
    device: str | None = None
    notes: Notes = Field(default_factory=dict)
    sensors: dict[str, float] = Field(default_factory=dict)
    time: Time | None = None
    receivers_time: Time | None = None
    max_age_days: Positive = 30.0
    conditions: dict[str, str | int | float] = Field(default_factory=dict)
    positions_m: Reals
    element_channels: tuple[int, ...]
    full_array: bool = False
    dead_elements: tuple[int, ...] = ()
    model_error: ModelErrorSection
    responses: Annotated[tuple[Response, ...], Field(min_length=1)]
    sites_m: Reals | None = None
    patterns: StoredPatterns | None = None
    position_std_m: Reals | None = None
    states: StateTables | None = None
    channel_delays_s: Reals | None = None
    reference: Reference | None = None
    warnings: tuple[str, ...] = ()

    @model_validator(mode="before")
    @classmethod
    def _migrated(cls, content: Any) -> Any:
        """Each version only adds keys, whose defaults say what the earlier ones took for granted."""
        if isinstance(content, dict) and content.get("version") in range(1, VERSION):
            return content | {"version": VERSION}
        return content

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        elements = len(self.positions_m)
        channels = self.channels
        for response in self.responses:
            self._array(response)
            per_element = response.phase_std_deg, response.gain_std_db, np.array(self.element_channels)
            if any(values.shape != (elements,) for values in per_element):
                raise ValueError(f"element_channels, phase_std_deg and gain_std_db need {elements} values")
            if response.channel_gains.shape != (elements if self.full_array else channels,):
                raise ValueError("channel_gains needs one value for each channel, at every frequency")
        if self.channel_delays_s is not None and self.channel_delays_s.shape != (channels,):
            raise ValueError("channel_delays_s needs one value for each channel")
        if self.position_std_m is not None and self.position_std_m.shape != (elements, 3):
            raise ValueError("position_std_m needs [x, y, z] for each element")
        paths = [*(self.states.paths if self.states else ()), *((c, 0) for c in self.element_channels)]
        paths += [(0, element) for element in self.dead_elements]
        if not all(0 <= channel < channels and 0 <= element < elements for channel, element in paths):
            raise ValueError(
                f"count elements from 0 to {elements - 1}, and channels from 0 to {channels - 1}"
            )
        if self.live.sum() < 2:
            raise ValueError("dead_elements leaves fewer than two elements")
        if (np.diff(self.frequencies_hz) <= 0).any():
            raise ValueError("responses must rise in frequency_hz")
        return self

    @property
    def board(self) -> str | None:
        """The board's name: the user's, or else the serial numbers that its devices stated."""
        return self.device or serial_numbers(self.conditions) or None

    @property
    def channels(self) -> int:
        return len(self.responses[0].channel_gains)

    @property
    def frequencies_hz(self) -> Floats:
        """The carriers that were measured, rising."""
        return np.array([response.frequency_hz for response in self.responses])

    @property
    def middle_response(self) -> Response:
        """The response at the middle one of the carriers that were measured."""
        return self.responses[len(self.responses) // 2]

    @property
    def live(self) -> Booleans:
        """(M,), true for each element that is not dead."""
        return ~np.isin(np.arange(len(self.positions_m)), self.dead_elements)

    def at(self, frequency_hz: float) -> Response:
        """The response, interpolated between the measured frequencies and held beyond them.

        Gains go by decibels and unwrapped phase, which is exact for unequal cables.
        """
        known = self.responses
        place = float(np.interp(frequency_hz, self.frequencies_hz, np.arange(len(known))))
        low = known[math.floor(place)]
        high = known[math.ceil(place)]
        share = place % 1

        def between(a: Complexes, b: Complexes) -> Complexes:
            return a * from_db(share * (to_db(b) - to_db(a)), share * np.angle(b * a.conj(), deg=True))

        changes: dict[str, Any] = {
            "frequency_hz": frequency_hz,
            "element_gains": between(low.element_gains, high.element_gains),
            "channel_gains": between(low.channel_gains, high.channel_gains),
        }
        if low.coupling is not None and high.coupling is not None:
            changes["coupling"] = (1 - share) * low.coupling + share * high.coupling
        return known[round(place)].model_copy(update=changes)

    def array(self, frequency_hz: float, *, gains: bool = True) -> ArrayModel:
        """The elements as measured, without the receivers. Without `gains`, only their coupling and places."""
        response = self.at(frequency_hz)
        if not gains:
            response = response.model_copy(update={"element_gains": np.ones(len(self.positions_m))})
        return self._array(response)

    def array_on(self, setup: Setup) -> ArrayModel:
        """`array`, for a bench that may describe its antennas too.

        The bench's description then stands, with the gains that make it agree with what was measured.
        But a sweep says more than a named pattern or a Touchstone file does.
        """
        frequency_hz = setup.frequency_hz
        known = setup.array
        if known.is_ideal or (self.method == "sweep" and not has_table(known)):
            return self.array(frequency_hz)
        response = self.at(frequency_hz)
        if self.reference is not None and self.reference.wired:
            return known.with_gains(response.element_gains)
        bearings_deg = [(r.azimuth_deg, r.elevation_deg) for r in response.residuals] or [(0.0, 0.0)]
        directions = unit_vector(*np.transpose(bearings_deg))
        measured = self.array(frequency_hz).steering(directions, frequency_hz)
        described = known.steering(directions, frequency_hz)
        gains = response.element_gains
        for _ in range(
            _ALTERNATIONS
        ):  # least squares, in turn for each direction's free factor and for the gains
            model = gains[:, None] * described
            scaled = (
                described
                * np.sum(measured * model.conj(), axis=0)
                / (np.sum(np.abs(model) ** 2, axis=0) + 1e-300)
            )
            power = np.sum(np.abs(scaled) ** 2, axis=1)
            has_power = power > _LEAST_POWER_SHARE * power.max()
            gains = np.divide(
                np.sum(measured * scaled.conj(), axis=1), power, out=gains.copy(), where=has_power
            )
        return known.with_gains(gains / np.median(np.abs(gains[self.live])))

    def total_gains(self, frequency_hz: float, toward: Floats | None = None) -> Complexes:
        """(M,): each element's gain times that of its channel.

        toward: (3,), a unit vector. The gains then include what coupling and patterns do in that direction.
        """
        response = self.at(frequency_hz)
        gains = response.element_gains
        if toward is not None:
            ideal = ArrayModel(self.positions_m).steering(toward[None], frequency_hz)
            gains = (self._array(response).steering(toward[None], frequency_hz) / ideal)[:, 0]
        return gains * response.channel_gains[list(self.element_channels)]

    def check_fits(self, setup: Setup, *, exactly: bool = False) -> None:
        """Refuse a bench with another array or combiner. Unless `exactly`, a software combiner may be added."""
        mine = self.positions_m
        theirs = setup.array.positions_m
        network = setup.network
        spacing_m = min(filter(None, np.linalg.norm(mine - mine[0], axis=1)), default=0.0)
        in_software = self.full_array and not exactly and (network is None or network.phases_deg is None)
        if len(mine) != len(theirs):
            fault = f"it has {len(mine)} elements, not {len(theirs)}"
        elif (moved_m := np.abs(mine - mine[0] - theirs + theirs[0]).max()) > _SAME_PLACE * spacing_m:
            fault = f"its elements stand up to {1e3 * moved_m:.3g} mm elsewhere"
        elif self.channels != setup.channels and not in_software:
            fault = f"it has {self.channels} channels, not {setup.channels}"
        elif self.states and network and not self.states.describes(network):
            fault = "its combiner has other paths or states"
        else:
            return
        raise InputError(
            f"this calibration is for another array than that of {setup.name}: {fault}. "
            "Give this bench's own calibration, or make one with sparsebeam calibrate"
        )

    def covers(self, frequency_hz: float) -> bool:
        low_hz = self.responses[0].frequency_hz
        high_hz = self.responses[-1].frequency_hz
        return low_hz * (1 - CARRIER_TOLERANCE) <= frequency_hz <= high_hz * (1 + CARRIER_TOLERANCE)

    def differences(self, setup: Setup) -> list[str]:
        """Why this is stale for `setup`. What either side does not state cannot differ."""
        time = time_of(setup)
        found = [
            f"{condition_name(key)} is {condition_value(key, setup.conditions[key])}, "
            f"and was {condition_value(key, then)}"
            for key, then in self.conditions.items()
            if not self._alike(key, setup.conditions.get(key, then), then)
        ]
        if not self.covers(setup.frequency_hz):
            measured = ", ".join(f"{hz / 1e9:.6g}" for hz in self.frequencies_hz)
            found.append(f"the carrier is {setup.frequency_hz / 1e9:.6g} GHz, and was {measured} GHz")
        if time and self.time and (days := abs(time - self.time).total_seconds() / 86400) > self.max_age_days:
            found.append(f"{days:.0f} days lie between the calibration and the samples")
        return found

    def labelled(self, device: str | None = None, notes: Notes | None = None) -> Self:
        """This calibration with the board's name, if one is given, and with `notes` laid over its own."""
        return self.model_copy(update={"device": device or self.device, "notes": self.notes | (notes or {})})

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)

    @classmethod
    def from_json(cls, content: object, origin: object) -> Self:
        """The calibration in parsed JSON. `origin` names where that came from, in messages."""
        check_nesting(content, origin)
        content = lower_keys(content) if isinstance(content, dict) else {}
        if content.get("format") != FORMAT:
            raise InputError(f"{origin} is not a calibration: give a file that sparsebeam calibrate wrote")
        if (version := content.get("version")) not in range(1, VERSION + 1):
            advice = "upgrade sparsebeam" if isinstance(version, int) else "give it as a whole number"
            raise InputError(
                f"{origin} has version {version!r}, and this release reads versions 1 to {VERSION}: {advice}"
            )
        return validate(cls, content, origin)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        if Path(path).suffix.lower() == ".pkl" or Path(path).is_dir():
            raise InputError(
                f"{path} is not a calibration file. If ADI's tools wrote it, convert its folder first: "
                "sparsebeam calibrate --from-adi FOLDER --out FILE"
            )
        try:
            content = json.loads(read_text(Path(path), most_mib=128))
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not valid JSON: {error}. Correct it, or calibrate again") from error
        return cls.from_json(content, path)

    @classmethod
    def stored_in(cls, bench: Bench) -> Self | None:
        """The calibration that `bench` remembers: that of its bench file, or the one it was recorded with."""
        name = bench.setup.name
        path = bench.setup.calibration_file
        if isinstance(bench, Replay) and bench.calibration is not None:
            return cls.from_json(bench.calibration, f"the calibration in {name}")
        if path is not None and not path.exists():
            raise InputError(
                f"{name} names the calibration {path}, which does not exist: make it with "
                f"sparsebeam calibrate {name} --out {path}, or run without it by --calibration none"
            )
        return None if path is None else cls.load(path)

    def save(self, path: str | Path, *, overwrite: bool = False) -> None:
        """Write the calibration to `path`, whole or not at all."""
        text = json.dumps(self.to_json(), indent=1, allow_nan=False)
        # A list of numbers takes one line. Text cannot match, for JSON escapes its line breaks.
        text = re.sub(r"\[\n[-+.,\de\s]+\]", lambda row: f"[{' '.join(row[0][1:-1].split())}]", text)
        write_whole(Path(path), f"{text}\n".encode(), overwrite)

    def _alike(self, key: str, now: str | float, then: str | float) -> bool:
        if key.endswith("_lo_hz") and not isinstance(now, str) and not isinstance(then, str):
            # Oscillators follow the carrier, which has its own test.
            return (
                len(self.responses) > 1
                or abs(now - then) <= CARRIER_TOLERANCE * self.responses[0].frequency_hz
            )
        return now == then

    def _array(self, response: Response) -> ArrayModel:
        gains = response.element_gains
        coupling = response.coupling
        return ArrayModel(
            self.positions_m, gains=gains, coupling=coupling, sites_m=self.sites_m, patterns=self.patterns
        )


def has_table(array: ArrayModel) -> bool:
    """Whether its patterns were measured or solved for. A named pattern holds at every frequency."""
    return array.patterns is not None and len(array.patterns.frequencies_hz) > 0


def time_of(setup: Setup) -> datetime | None:
    """When a bench's samples are taken. Only another program's recording states neither time nor devices."""
    return setup.start_time or (datetime.now(UTC) if setup.conditions else None)
