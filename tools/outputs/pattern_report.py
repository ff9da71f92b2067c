"""What `info` and `plot` show of a table of element patterns."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.spatial import KDTree

from ...dsp import Complexes, Floats, Integers, PatternTable, unit_vector
from ...dsp.estimation.pictures import decibels
from ...hal.patterns import read_patterns
from ...hal.patterns.far_field import OWN_AXES, UnknownAxes
from ...report import Chart, Report, Table, counted, draw_curves, minus_signs

_RANGE_DB = 40  # below the peak, where the charts end
_CUT_DEG = 0.5  # a scattered direction this near the cut is drawn in it
_REACH_RAD = 0.3  # the map is blank further than this from any direction of the table


@dataclass(frozen=True, eq=False)
class PatternSummary:
    """A table, at its middle frequency. `axes` says how the file was turned."""

    table: PatternTable
    axes: str

    @classmethod
    def read(cls, path: str, axes: str | None) -> Self:
        """A file that leaves its axes open is shown in its own, since that is how a user finds out."""
        try:
            return cls(read_patterns(path, axes=axes), axes or OWN_AXES)
        except UnknownAxes:
            return cls(read_patterns(path, axes=OWN_AXES), f"not stated, and shown as {OWN_AXES}")

    def facts(self) -> dict[str, Any]:
        """For `info`."""
        table = self.table
        shares = np.nansum(np.abs(self._responses) ** 2, axis=(1, 2))
        return {
            "kind": "patterns",
            "elements": table.elements,
            "frequencies_hz": None if table.frequencies_hz is None else table.frequencies_hz.tolist(),
            "polarisations": len(shares),
            "vertical_share": round(float(shares[0] / shares.sum()), 3) if len(shares) == 2 else None,
            "axes": self.axes,
            "directions": len(table.azimuth_deg),
            "azimuth_deg": {"from": float(table.azimuth_deg.min()), "to": float(table.azimuth_deg.max())},
            "elevation_deg": {
                "from": float(table.elevation_deg.min()),
                "to": float(table.elevation_deg.max()),
            },
            "positions_m": None if table.positions_m is None else (table.positions_m.round(6) + 0.0).tolist(),
        }

    def report(self) -> Report:
        """For `plot`."""
        table = self.table
        cut = f"at {table.elevation_deg[self._cut[0]]:zg}° of elevation"
        names = ["Vertical gain", "Horizontal gain"] if len(self._responses) == 2 else ["Gain"]
        main = int(np.argmax(np.nansum(np.abs(self._responses) ** 2, axis=(1, 2))))
        charts = [
            Chart(f"{name} {cut}", partial(self._draw_gains, k), "Azimuth (°)", "Relative gain (dB)")
            for k, name in enumerate(names)
        ]
        phase = names[main].replace("gain", "phase").replace("Gain", "Phase")
        charts += [
            Chart(f"{phase} against element 0", partial(self._draw_phases, main), "Azimuth (°)", "Phase (°)"),
            Chart("Total gain of element 0", self._draw_map, "Azimuth (°)", "Elevation (°)"),
        ]
        facts = {"Directions": str(len(table.azimuth_deg)), "Boresight and up": self.axes}
        if (hz := table.frequencies_hz) is not None:
            band = f", of {len(hz)} from {hz[0] / 1e6:.6g} to {hz[-1] / 1e6:.6g} MHz" if len(hz) > 1 else ""
            facts["Frequency"] = f"{hz[len(hz) // 2] / 1e6:.6g} MHz{band}"
        return Report(
            "Element patterns",
            Path(table.name).name,
            f"{counted(table.elements, 'element')} in {counted(len(names), 'polarisation')}",
            minus_signs(
                f"Azimuth {table.azimuth_deg.min():z.0f}° to {table.azimuth_deg.max():z.0f}°, "
                f"elevation {table.elevation_deg.min():z.0f}° to {table.elevation_deg.max():z.0f}°."
            ),
            facts=facts,
            blocks=[*charts, self._elements()],
            time=None,
        )

    @cached_property
    def _responses(self) -> Complexes:
        """(P, M, K), with a total power of 1 at the strongest element's peak."""
        responses = self.table.responses[len(self.table.responses) // 2]
        return np.asarray(responses / (np.nansum(np.abs(responses) ** 2, axis=0).max() ** 0.5 or 1.0))

    @cached_property
    def _cut(self) -> Integers:
        """The directions nearest the level, by rising azimuth."""
        elevation_deg = self.table.elevation_deg
        off_deg = np.abs(elevation_deg - min(elevation_deg, key=abs))
        is_grid = (off_deg == 0).sum() > (off_deg < _CUT_DEG).sum() / 4
        rows = np.flatnonzero(off_deg == 0 if is_grid else off_deg < _CUT_DEG)
        return rows[np.unique(self.table.azimuth_deg[rows], return_index=True)[1]]

    def _draw_gains(self, polarisation: int, axes: Any) -> None:
        powers = np.abs(self._responses[polarisation][:, self._cut]) ** 2
        if (powers > 10 ** (-_RANGE_DB / 10)).any():
            self._draw_cut(axes, decibels(powers, -_RANGE_DB))

    def _draw_phases(self, polarisation: int, axes: Any) -> None:
        values = self._responses[polarisation][:, self._cut]
        phases_deg = np.angle(values * values[0].conj(), deg=True)
        for curve in phases_deg:
            curve[np.isfinite(curve)] = np.unwrap(curve[np.isfinite(curve)], period=360)
        if len(values) > 1:
            self._draw_cut(axes, phases_deg.round(6))

    def _draw_cut(self, axes: Any, curves: Floats) -> None:
        names = [f"Element {n}" for n in range(len(curves))]
        azimuth_deg = self.table.azimuth_deg[self._cut]
        # Each element may have azimuths of its own, and a line that broke at the others' would not show.
        for curve in curves:
            if (known := np.isfinite(curve)).any():
                curve[:] = np.interp(azimuth_deg, azimuth_deg[known], curve[known], np.nan, np.nan)
        draw_curves(axes, azimuth_deg, curves, names)

    def _draw_map(self, axes: Any) -> None:
        table = self.table
        if len(np.unique(table.elevation_deg.round())) > 2:
            extent = [
                f(angles) for angles in (table.azimuth_deg, table.elevation_deg) for f in (np.min, np.max)
            ]
            pixels = unit_vector(
                *np.meshgrid(np.linspace(extent[0], extent[1], 181), np.linspace(extent[2], extent[3], 91))
            )
            _, nearest = KDTree(table.directions).query(pixels, distance_upper_bound=_REACH_RAD)
            powers = np.sum(np.abs(self._responses[:, 0]) ** 2, axis=0)
            gains_db = np.append(decibels(powers, -_RANGE_DB), np.nan)
            axes.imshow(
                gains_db[nearest], extent=extent, origin="lower", aspect="auto", label="Relative gain (dB)"
            )

    def _elements(self) -> Table:
        table = self.table
        powers = np.nansum(np.abs(self._responses) ** 2, axis=0)
        rows = []
        for n, peak in enumerate(powers.argmax(axis=1)):
            place = (
                [""] * 3 if table.positions_m is None else [f"{1e3 * m:z.1f}" for m in table.positions_m[n]]
            )
            angles = (f"{angles_deg[peak]:z.0f}°" for angles_deg in (table.azimuth_deg, table.elevation_deg))
            rows.append([str(n), f"{decibels(powers[n, peak], -_RANGE_DB):z.1f} dB", *angles, *place])
        columns = ("Element", "Peak", "At azimuth", "At elevation", "x (mm)", "y (mm)", "z (mm)")
        return Table("Elements", columns, rows, "Gains are relative to the strongest element's peak.")
