"""What a calibration says of its reference and its room, in sentences for the terminal and the report."""

from collections.abc import Iterator

import numpy as np

from ..dsp import SPEED_OF_LIGHT_M_S, ArrayModel, Manifold
from .file.calibration import Calibration
from .file.stored import to_db
from .measure.placement import far_field_m, has_aperture
from .solvers.gating import gated_paths_m

# At one far-field distance, a line's phases are about 8° RMS from a plane wave's.
_FAR_FIELDS_FOR_A_DEGREE = 8


def reference_notes(calibration: Calibration) -> Iterator[str]:
    """What the stated uncertainty includes, and what it does not."""
    reference = calibration.reference
    if reference is None:
        return
    if reference.wired:
        yield "The reference came by cable, so the antennas and what lies before its splitter are not measured."
        return
    frequencies_hz = calibration.frequencies_hz
    if calibration.middle_response.coupling is None and calibration.sites_m is None:
        yield "No mutual coupling was told apart from the gains. If there is any, --sweep measures it."
    if not reference.ranges_m and has_aperture(calibration.positions_m):
        far_m = far_field_m(calibration.positions_m, frequencies_hz[-1])
        yield (
            f"The far field begins at {_metres(far_m, 3)}. "
            f"For a source within {_metres(_FAR_FIELDS_FOR_A_DEGREE * far_m, 2)}, give --range-m."
        )
    if reference.echoes_db is not None:
        shortest_m, longest_m = gated_paths_m(frequencies_hz)
        yield (
            f"Gating took out echoes of {reference.echoes_db:.1f} dB in all. "
            f"It sees those whose paths are {_metres(shortest_m, 2)} to {_metres(longest_m, 3)} longer than "
            "the direct one."
        )
    for echo in reference.echoes:
        path_m = echo.delay_s * SPEED_OF_LIGHT_M_S
        yield f"  An echo of {echo.level_db:.0f} dB comes {1e9 * echo.delay_s:.1f} ns late: {path_m:.2f} m further."
    if reference.disagreement_deg is not None:
        yield (
            f"{reference.placements} placements disagree by {reference.disagreement_deg:.1f}° RMS, "
            "and the uncertainty is taken from that."
        )
    elif reference.echoes_db is None and reference.placements == 1:
        yield "Echoes are not in this uncertainty. In a room, use --placements or --gate-echoes."


def coupling_db(calibration: Calibration) -> float | None:
    """The strongest coupling between two elements. None if there is none, or if it may stand for their patterns."""
    response = calibration.middle_response
    if response.coupling is None:
        return None
    elements = len(calibration.positions_m)
    mutual = response.coupling[:, :elements] * (1 - np.eye(elements))
    if calibration.sites_m is not None and calibration.patterns is None:
        # Elements that face outwards look just like coupled ones, and so in part do any unequal patterns.
        shape = Manifold(ArrayModel(calibration.positions_m), response.frequency_hz).field.shape
        virtual = response.coupling[:, elements:]
        if shape in ("ring", "volume") or np.linalg.norm(virtual) > np.linalg.norm(mutual) / 2:
            return None
    return float(to_db(mutual).max())


def _metres(length_m: float, digits: int) -> str:
    """To so many significant digits, and without an exponent."""
    return f"{float(f'{length_m:.{digits}g}'):g} m"
