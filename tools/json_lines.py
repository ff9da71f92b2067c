"""Results as JSON lines, for other programs to read."""

import json
from dataclasses import asdict
from typing import Any

from ..controllers import FrameResult, RadarResult, SensingResult


def json_line(result: FrameResult) -> str:
    """docs/command-line.md describes each key."""
    return _line(
        result,
        tracks=[asdict(track) for track in result.tracks],
        fit=None if result.band is None else result.estimate.fit,
        band=None if result.band is None else asdict(result.band),
    )


def sensing_line(result: SensingResult) -> str:
    """docs/carrier-doa.md describes each key."""
    return _line(
        result,
        tracks=[],
        above_band=[asdict(carrier) for carrier in result.estimate.above_band],
        samples=result.samples,
    )


def radar_line(result: RadarResult) -> str:
    """docs/radar.md describes each key. What a bench cannot measure is left out."""
    tracks = [asdict(track) | {"position_m": track.position_m} for track in result.tracks]
    echoes = [asdict(echo) for echo in result.detections]
    return _line(
        result, detections=[_known(echo) for echo in echoes], tracks=[_known(track) for track in tracks]
    )


def _known(keys: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _line(result: FrameResult | SensingResult | RadarResult, **more: Any) -> str:
    line = {
        "frame": result.frame,
        "time_s": round(result.time_s, 9),
        "flags": result.flags,
        "detections": [asdict(detection) for detection in result.detections],
    }
    return json.dumps(line | more, allow_nan=False)
