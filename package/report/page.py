"""Pages to draw on, with text that wraps. Lengths are in inches, from a page's top left corner."""

import re
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, ScaledTranslation

from .charts import GREY, INK, RULE
from .words import printable

PAGE_WIDTH = 8.27  # A4
PAGE_HEIGHT = 11.69
MARGIN = 0.65
WIDTH = PAGE_WIDTH - 2 * MARGIN
GAP = 0.25  # between blocks, and between columns
_FOOTER = 0.7


@dataclass(frozen=True)
class Font:
    """size: in points."""

    size: float
    colour: str = INK
    bold: bool = False

    @property
    def line_height(self) -> float:
        return 1.4 * self.size / 72

    @property
    def style(self) -> dict[str, Any]:
        """As arguments of matplotlib's `text`."""
        return {"size": self.size, "color": self.colour, "weight": "bold" if self.bold else "normal"}

    def width(self, text: str) -> float:
        return sum(_advance(character, self.bold) for character in text) * self.size / 72

    def wrap(self, text: str, width: float, most_lines: int = 12) -> list[str]:
        """Lines no wider than `width`. A word that is wider by itself is broken, and endless text is cut."""
        rest = re.sub(r"[ \t\r\n]+", " ", printable(text)).strip()
        lines: list[str] = []
        while rest and len(lines) < most_lines:
            end = 1
            used = self.width(rest[0])
            while end < len(rest) and (used := used + self.width(rest[end])) <= width + 1e-6:
                end += 1
            if end < len(rest) and " " in rest[: end + 1]:
                end = rest.rindex(" ", 0, end + 1)
            lines.append(rest[:end])
            rest = rest[end:].lstrip(" ")
        if rest:
            lines[-1] = lines[-1][:-1] + "…"
        return lines


SMALL = Font(7.5, GREY)


@cache
def _advance(character: str, bold: bool) -> float:
    """The character's width, as a share of the font's size."""
    font = FontProperties(size=1, weight="bold" if bold else "normal")
    measure = text_to_path.get_text_width_height_descent
    with warnings.catch_warnings(action="ignore"):  # of missing glyphs, which are reported once, on writing
        return float(measure(f"|{character}|", font, False)[0] - measure("||", font, False)[0])


class Pages:
    """A4 pages, or else one page that grows. `y` is how far down the last page is filled."""

    def __init__(self, paged: bool) -> None:
        self.figures: list[Figure] = []
        self._paged = paged
        self._places: list[tuple[Any, float, float, float, float]] = []
        self._new_page()

    def make_room(self, height: float) -> bool:
        """Turn the page unless `height` fits on it, and return whether it was turned."""
        is_full = self._paged and self.y + height > PAGE_HEIGHT - _FOOTER
        if is_full:
            self._new_page()
        return is_full

    def text(self, x: float, y: float, lines: list[str], font: Font, align: str = "left") -> float:
        """Write lines from `y` down, and return their height."""
        for number, line in enumerate(lines):
            baseline = y + (number + 0.75) * font.line_height
            self.figures[-1].text(x, baseline, line, ha=align, transform=self.inches, **font.style)
        return len(lines) * font.line_height

    def box(self, x: float, y: float, width: float, height: float, colour: str, alpha: float = 1.0) -> None:
        style: dict[str, Any] = {"facecolor": colour, "alpha": alpha, "linewidth": 0, "snap": False}
        self.figures[-1].add_artist(Rectangle((x, y), width, height, transform=self.inches, **style))

    def rule(self, y: float, colour: str = RULE) -> None:
        self.box(MARGIN, y, WIDTH, 0.007, colour)

    def place(self, axes: Any, x: float, y: float, width: float, height: float) -> None:
        """Put `axes` there, once the page's height is known."""
        self._places.append((axes, x, y, width, height))

    def finish(self, footer: str, font: Font) -> None:
        """Give each page its footer, and its number if there can be several."""
        if not self._paged:
            self.figures[0].set_figheight(self.y + _FOOTER)
        for axes, x, y, width, height in self._places:
            across, down = axes.figure.get_size_inches()
            axes.set_position((x / across, 1 - (y + height) / down, width / across, height / down))
        line = "".join(font.wrap(footer, WIDTH - 1.1, most_lines=1))
        for number, figure in enumerate(self.figures, start=1):
            style: dict[str, Any] = font.style | {"transform": figure.dpi_scale_trans}
            figure.text(MARGIN, 0.4, line, **style)
            if self._paged:
                figure.text(MARGIN + WIDTH, 0.4, f"Page {number} of {len(self.figures)}", ha="right", **style)

    def _new_page(self) -> None:
        figure = Figure(figsize=(PAGE_WIDTH, PAGE_HEIGHT))
        from_the_top = ScaledTranslation(0, 1, figure.transFigure)  # type: ignore[arg-type]
        self.inches = Affine2D().scale(1, -1) + figure.dpi_scale_trans + from_the_top
        self.figures.append(figure)
        self.y = MARGIN
