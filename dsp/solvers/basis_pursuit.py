"""Basis pursuit denoising (BPDN): minimise ‖x‖₁ subject to ‖y - A x‖² ≤ β, for one snapshot."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .l1 import l1_amplitudes


def basis_pursuit(
    atoms: NDArray[Any], y: NDArray[Any], noise_bound: float, tolerance: float = 5e-4
) -> NDArray[Any]:
    """The complex amplitudes x (G,) of least ℓ1 norm that explain a snapshot to within the noise.

    atoms: (m, G), the dictionary A.
    y: (m,), the snapshot.
    noise_bound: β, the energy that the residual may have. It must be above zero.
    tolerance: the share to which the norm of x, and that of the residual, are right.
    """
    scale = np.linalg.norm(atoms, axis=0).max()  # the iteration's start suits atoms of about unit norm
    amplitudes = l1_amplitudes(
        np.asarray(atoms, complex) / scale,
        np.asarray(y, complex)[:, None],
        np.ones(atoms.shape[1]),
        noise_bound=noise_bound,
        tolerance=tolerance,
    )
    return np.asarray(amplitudes[:, 0] / scale)
