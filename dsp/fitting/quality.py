"""The one measure of how well a scene fits a frame. The search, the flags and the tracks all read it."""

import math
from typing import NamedTuple

TRUST = 4  # the stated error counts as this many real measurements, which matters when few are spare
POOR_FIT = 0.5  # below this, more is unexplained than explained
_GOOD_FIT = 0.8
_MISMATCH = 4.0  # a dispersion above this is a residual of twice the expected size
_SLIGHT_SHARE = 2e-4  # of a signature: errors of 0.8°, which nobody can calibrate away for long


class FitQuality(NamedTuple):
    """explained: the share of what stands above the noise that the scene explains, from 0 to 1.

    dispersion: the residual's energy over what sampling and the stated errors would leave. Near 1 is right.
    spare: how many real measurements stand behind that.
    """

    explained: float
    dispersion: float
    spare: float = TRUST

    @property
    def is_consistent(self) -> bool:
        """Whether the residual is within two deviations of what sampling and the stated errors leave."""
        return self.dispersion <= 1 + 2 * math.sqrt(2 / (self.spare + TRUST))

    @property
    def is_mismatched(self) -> bool:
        """Whether so much is left that the user should act."""
        is_slight = 0 < 1 - self.explained < _SLIGHT_SHARE
        return self.explained < _GOOD_FIT or (self.dispersion > _MISMATCH and not is_slight)

    @property
    def is_poor(self) -> bool:
        return self.explained < POOR_FIT
