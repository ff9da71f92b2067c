"""Results as JSON lines, for other programs to read."""

import json
from dataclasses import asdict

from ..controllers import FrameResult


def json_line(result: FrameResult) -> str:
    """docs/command-line.md describes each key."""
    line = {
        "frame": result.frame,
        "time_s": round(result.time_s, 9),
        "flags": result.flags,
        "detections": [asdict(detection) for detection in result.detections],
        "tracks": [asdict(track) for track in result.tracks],
        "fit": None if result.band is None else result.estimate.fit,
        "band": None if result.band is None else asdict(result.band),
    }
    return json.dumps(line, allow_nan=False)
