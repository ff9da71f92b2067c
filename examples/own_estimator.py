"""Put a stage of your own into the loop: SBL, less whatever it finds outside a sector."""

from dataclasses import replace

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import SblEstimator
from sparsebeam.hal import open_bench


class RightHandSide:
    def estimate(self, observation, manifold, prior=None):
        found = SblEstimator().estimate(observation, manifold, prior)
        return replace(found, detections=tuple(d for d in found.detections if d.azimuth_deg > 0))


with open_bench("mock:phaser") as bench:
    for result in DirectionFinder(bench, estimator=RightHandSide()).run(frames=10):
        print(f"{result.time_s:.2f} s", *(f"{track.azimuth_deg:+.2f}°" for track in result.tracks))
