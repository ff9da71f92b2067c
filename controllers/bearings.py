"""From an array of samples to bearings, in one call."""

from __future__ import annotations  # keeps `ArrayLike` short in the printed signature

import logging

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import DEFAULT_MODEL_ERROR, ArrayModel, BandSelector, Detection, Estimator, InputError, ModelError
from ..hal import Samples
from ..hal.benches.samples import as_phi
from .direction_finder import DirectionFinder
from .flags import FLAG_ADVICE

_log = logging.getLogger(__name__)


def bearings(
    samples: ArrayLike,
    positions_m: ArrayLike | ArrayModel,
    frequency_hz: float,
    *,
    phi: ArrayLike | None = None,
    estimator: str | Estimator = "sbl",
    model_error: ModelError = DEFAULT_MODEL_ERROR,
    keep_dc: bool = False,
) -> tuple[Detection, ...]:
    """The sources in complex `samples` (M, n) of elements at `positions_m` (M, 3), strongest first.

    positions_m: or an `ArrayModel`, with its gains, coupling or patterns.
    phi: (m, M), a combiner's weights, behind which `samples` is (m, n). For T dwells, (T, m, M) and (T, m, n).

    Any flag is logged as a warning. For tracks or the fit, run a `DirectionFinder` on `Samples`.
    """
    array = positions_m if isinstance(positions_m, ArrayModel) else ArrayModel(positions_m)
    channels = np.asarray(samples)
    if phi is not None:
        phi = as_phi(phi, array.elements)
        dwells = np.array(channels, copy=None, ndmin=3)
        if dwells.shape[:-1] != phi.shape[:-1]:
            raise InputError(
                f"the samples have shape {channels.shape}, and Φ {phi.shape}: "
                f"give (dwells, channels, samples) = ({len(phi)}, {phi.shape[1]}, n)"
            )
        channels = np.hstack(list(dwells))
    bench = Samples(channels, array, frequency_hz, model_error=model_error, phi=phi)
    result = next(DirectionFinder(bench, estimator=estimator, band=BandSelector(keep_dc=keep_dc)).run())
    for flag in result.flags:
        _log.warning("%s: %s", flag, " ".join(filter(None, [result.notes.get(flag), FLAG_ADVICE[flag]])))
    return result.detections
