"""Positions from the Phaser as an FMCW radar. A real bench also needs transmit=True."""

from sparsebeam.controllers import Radar
from sparsebeam.hal import open_radar

with open_radar("mock:phaser") as bench:
    *_, last = Radar(bench).run(frames=6)
for track in last.tracks:
    ahead_m, left_m = track.position_m
    print(
        f"track {track.id}: {ahead_m:.1f} m ahead, {left_m:+.1f} m to the left, {track.range_rate_m_s:+.1f} m/s"
    )
