"""SBL's marginal likelihood for one more source, with the noise and the other sources held as they were fitted.

With K_t their covariance, S_t the sample covariance of n_t snapshots, and b_t the source's response,

    s_t = b_tᴴ K_t⁻¹ b_t        q_t = b_tᴴ K_t⁻¹ S_t K_t⁻¹ b_t
    ℓ(γ) = Σ_t n_t [γ q_t / (1 + γ s_t) - ln(1 + γ s_t)]

is the gain in log-likelihood from giving it the power γ. s and q are the sparsity and quality factors of Tipping
and Faul, "Fast marginal likelihood maximisation for sparse Bayesian models", AISTATS 2003.
"""

from typing import NamedTuple, Self

import numpy as np

from .._numba import Complexes, Floats
from ..linalg import identity
from .fit import Fit


class MarginalLikelihood(NamedTuple):
    """s and q (T, G) for G responses, and n (T,)."""

    s: Floats
    q: Floats
    snapshots: Floats

    @classmethod
    def of(cls, fit: Fit, responses: Complexes, without: int | None = None) -> Self:
        """For `responses` (T, m, G) in the dwells' eigenbases. The source `without` is left out of K."""
        data = fit.problem.data
        beams = np.linalg.inv(model_covariance(fit, without)) @ responses
        s = np.einsum("tig,tig->tg", responses.conj(), beams).real
        q = np.einsum("ti,tig->tg", data.values, beams.real**2 + beams.imag**2)
        return cls(s, q, _effective_snapshots(fit))

    @classmethod
    def towards(cls, fit: Fit, directions: Floats, without: int | None = None) -> Self:
        """For plane waves from unit vectors (G, 3)."""
        return cls.of(fit, fit.problem.rotated_h @ fit.problem.manifold.steering(directions), without)

    def gain_nats(self, powers: Floats | float) -> Floats:
        """(G,): ℓ(γ), for one γ, one for each response, or (T, G)."""
        received = powers * self.s
        return np.asarray(self.snapshots @ (powers * self.q / (1 + received) - np.log1p(received)))

    def likeliest_powers(self) -> Floats:
        """(G,): about the γ at which ℓ peaks, but no less than one deviation."""
        information = self.snapshots @ self.s**2 + 1e-300
        return np.asarray(np.maximum(self.snapshots @ (self.q - self.s) / information, information**-0.5))


def model_covariance(fit: Fit, without: int | None = None) -> Complexes:
    """K (T, m, m). Weight errors leak the sources' power into every direction, and count as noise."""
    b = fit.signatures
    powers = fit.scene.powers.T * (np.arange(fit.count) != without)
    noise = fit.scene.noise + fit.errors.signature * float(fit.path_powers.sum())
    return np.asarray((b * powers[:, None]) @ b.conj().mT + noise * identity(b.shape[1]))


def frame_scores(fit: Fit) -> Floats:
    """(K,): ℓ for each source of the fit, at its own power and against all the others."""
    s, q, snapshots = MarginalLikelihood.of(fit, fit.signatures)
    powers = fit.scene.powers.T
    # Taking a source out of K is a change of rank one.
    rest = np.maximum(1 - powers * s, 1e-12)
    return MarginalLikelihood(s / rest, q / rest**2, snapshots).gain_nats(powers)


def noise_scores(fit: Fit) -> Floats:
    """(K,): how much of its ℓ the noise would gain instead, if each source were left out and the noise raised."""
    data = fit.problem.data
    snapshots = _effective_snapshots(fit)
    gains = np.zeros(fit.count)
    for source in range(fit.count):
        levels, vectors = np.linalg.eigh(model_covariance(fit, source))
        received = np.einsum("ti,tij->tj", data.values, np.abs(vectors) ** 2)
        weights = snapshots[:, None] / levels**2
        # One step of Fisher scoring, which is exact where the levels are equal.
        raised = levels + max(np.sum(weights * (received - levels)) / weights.sum(), 0.0)
        gains[source] = snapshots @ np.sum(
            received / levels - received / raised - np.log(raised / levels), axis=1
        )
    return np.maximum(gains, 0.0)


def _effective_snapshots(fit: Fit) -> Floats:
    """(T,). Model error does not average out. A further source shows in the weakest eigenvector, so that counts."""
    from_sampling = 1 - fit.errors.signature * fit.solution.sensitivity[:, -1].mean(axis=1)
    return np.asarray(fit.problem.data.snapshots * from_sampling)
