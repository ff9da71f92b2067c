"""Radar trials, shared by the tests and benchmarks/radar.py."""

import csv

import numpy as np

from sparsebeam.controllers import Radar
from sparsebeam.hal import open_radar

TOLERANCES = {"slow, receding": 0.6, "fast, approaching": 1.5}  # in m, and in m/s


def urad(recordings):
    """The share of its rows in which each true track is held, and the mean count of tracks in a frame."""
    folder = recordings / "urad-fmcw-24ghz"
    with open_radar(folder / "sigmf" / "crossing.sigmf-meta") as bench:
        results = list(Radar(bench).run())
    held = {}
    for truth in csv.DictReader((folder / "truth.csv").read_text().splitlines()):
        tolerance, rate_m_s = TOLERANCES[truth["track"]], float(truth["range_rate_mps"])
        times_s = float(truth["t_start_s"]), float(truth["t_end_s"])
        ranges_m = float(truth["range_start_m"]), float(truth["range_end_m"])
        held[truth["track"]] = np.mean(
            [
                any(
                    abs(track.range_m - np.interp(result.time_s, times_s, ranges_m)) <= tolerance
                    and abs(track.range_rate_m_s - rate_m_s) <= tolerance
                    for track in result.tracks
                )
                for result in results[int(truth["first_row"]) : int(truth["last_row"]) + 1]
            ]
        )
    return held, np.mean([len(result.tracks) for result in results])


def error_of_last_track(emulation, bench, frames):
    """In range, rate and azimuth; and the range cell. The emulator's clock is older than the bench's."""
    radar = Radar(bench)
    phi = radar.next_phi()
    origin_s = emulation.radio.now_s()
    *_, last = radar.process(bench.acquire(phi)), *radar.run(frames - 1)
    (track,), look = last.tracks, last.looks[-1]
    truth = emulation.front_end.reflectors.targets[0].at(origin_s + look.time_s)
    return np.subtract([track.range_m, track.range_rate_m_s, track.azimuth_deg], truth), look.resolution_m
