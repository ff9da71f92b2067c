"""The window's colours, and the keys that explain them."""

from collections.abc import Iterable

from PySide6.QtGui import QColor, QPalette

BACKGROUND = "#0d1117"
CHROME = "#1b212a"
RULE = "#30363d"
BLUE = "#58a6ff"
ORANGE = "#ffb454"
RED = "#ff6b6b"
ALARM = "#c9171e"
GREY = "#98a2ad"
WHITE = "#e6edf3"
TRACK_COLOURS = ("#56d364", "#d2a8ff", "#39c5cf", "#f778ba", "#e3d341", "#a5d6ff")

BUTTON = (
    "QPushButton { background: #2f3743; border: none; border-radius: 3px; padding: 5px 10px }"
    "QPushButton:hover { background: #3d4756 } QPushButton:checked { background: #1f5fbf }"
)
CHECK_BOX = (
    f"::indicator {{ width: 11px; height: 11px; border: 1px solid {GREY}; border-radius: 2px }}"
    f"::indicator:checked {{ background: {BLUE} }}"
)


def track_colour(track_id: int) -> str:
    return TRACK_COLOURS[(track_id - 1) % len(TRACK_COLOURS)]


def palette() -> QPalette:
    role = QPalette.ColorRole
    colours = QPalette(QColor("#2a313c"), QColor(CHROME))
    for name, colour in (
        (role.Base, BACKGROUND),
        (role.Text, WHITE),
        (role.WindowText, WHITE),
        (role.ButtonText, WHITE),
        (role.PlaceholderText, "#6e7681"),
        (role.Highlight, "#1f6feb"),
    ):
        colours.setColor(name, QColor(colour))
    for name in (role.Text, role.WindowText, role.ButtonText):
        colours.setColor(QPalette.ColorGroup.Disabled, name, QColor("#6e7681"))
    return colours


def key(mark: str, colour: str, meaning: str) -> str:
    """Rich text: a sample such as ● or ━, and what it stands for. It stays on one line."""
    return f"<font color={colour}>{mark}</font>&nbsp;{meaning.replace(' ', '&nbsp;')}"


def scale_key(low: str, colours: Iterable[str], high: str) -> str:
    """Rich text: a colour bar between the values at its ends."""
    bar = "".join(f"<span style='background:{colour}'>&nbsp;</span>" for colour in colours)
    return f"{low}&nbsp;{bar}&nbsp;{high.replace(' ', '&nbsp;')}"
