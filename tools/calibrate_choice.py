"""Which calibration a run uses."""

from pathlib import Path

from ..calibration import Calibration, renew
from ..dsp import InputError
from ..hal import Bench, Replay


def chosen_calibration(bench: Bench, path: Path | None, renew_at_deg: float | None) -> Calibration | None:
    """That of --calibration, or else the one that a recording holds; renewed first if --renew-at asks."""
    calibration = Calibration.stored_in(bench) if path is None else Calibration.load(path)
    if renew_at_deg is None:
        return calibration
    if calibration is None or isinstance(bench, Replay):
        raise InputError(
            "--renew-at measures a live bench's receivers anew: give such a bench, and --calibration"
        )
    return renew(bench, calibration, renew_at_deg)
