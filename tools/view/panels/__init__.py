"""The plots, and which of them suit a loop and its array."""

from ....controllers import CarrierSensor, DirectionFinder, Radar
from ..session import Session
from .base import Panel
from .directions import AnglePanel, CompassPanel, SkyPanel
from .history import TrailPanel
from .radar import PositionPanel, RangeDopplerPanel
from .signals import BearingPanel, CarrierPanel, SignalPanel, WaterfallPanel
from .weights import BeamPanel, HeldBeamPanel, PhiPanel

__all__ = ["Panel", "columns_for", "rows_for"]


def rows_for(session: Session) -> list[dict[str, Panel]]:
    """The window's two rows of panels, by name: the result, and the details behind it. The most needed come first."""
    loop = session.loop
    if isinstance(loop, Radar):
        return [
            {"range-doppler": RangeDopplerPanel(), "positions": PositionPanel()},
            {"range": TrailPanel("range_m"), "azimuth": TrailPanel("azimuth_deg", optional=True)},
        ]
    if isinstance(loop, CarrierSensor):
        return [
            {"carriers": CarrierPanel(loop.estimator.max_frequency_hz)},
            {"azimuth": TrailPanel("azimuth_deg")},
        ]
    assert isinstance(loop, DirectionFinder)
    return _for_direction_finding(session, loop)


columns_for = rows_for  # its name in 0.2.0


def _for_direction_finding(session: Session, loop: DirectionFinder) -> list[dict[str, Panel]]:
    field = loop.manifold.field
    looks_ahead = field.shape in ("line", "panel") and field.front[0] > 0.99
    reach_deg = 90 if looks_ahead else 180
    rate_hz = loop.bench.setup.sample_rate_hz

    result: dict[str, Panel]
    if field.shape == "line":
        result = {"angles": AnglePanel(reach_deg, session.move_source)}
    elif field.shape == "ring":
        result = {"compass": CompassPanel(session.move_source)}
    else:
        result = {"sky": SkyPanel(reach_deg, 0 if field.is_level else -90, session.move_source)}
    result["azimuth"] = TrailPanel("azimuth_deg")
    if field.shape != "line":
        result["elevation"] = TrailPanel("elevation_deg", optional=True)
    details: dict[str, Panel] = {
        "beam": HeldBeamPanel(reach_deg),
        "spectrum": SignalPanel(rate_hz, session.pick_signal),
        "waterfall": WaterfallPanel(rate_hz, session.pick_signal),
        "bearings": BearingPanel(rate_hz, reach_deg),
    }
    if not loop.bench.setup.full_array:
        if field.angles == 1:  # one cut says little of beams that are aimed in two angles
            details["dwells"] = BeamPanel(reach_deg)
        details["phi"] = PhiPanel()
    return [result, details]
