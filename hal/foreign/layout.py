"""What the user says of how samples lie in their files."""

from dataclasses import dataclass

from ...dsp import InputError, unknown_name

AXES = ("frame", "ramp", "transmitter", "channel", "sample", "iq")
"""From the outermost to the innermost. `iq` is a real axis of two: I and Q."""
_OTHER_NAMES = {
    **dict.fromkeys(("dwell", "chirp"), "ramp"),
    **dict.fromkeys(("element", "antenna", "receiver", "rx"), "channel"),
    "tx": "transmitter",
    "snapshot": "sample",
}


@dataclass(frozen=True)
class Layout:
    """Each is None where the user does not say. The fields are `convert`'s options of the same names.

    axes: of each file, from `AXES`.
    join: whether several files lie side by side (`channel`) or follow one another (`time`).
    samples: in a dwell or ramp. ramps: of one transmitter, or dwells, in a frame.
    dca1000: the count of LVDS lanes of a capture by TI's DCA1000.
    is_real: the samples are real, not I and Q.
    unchecked: take the user's word against what the file seems to hold.
    header_bytes: to pass over at the start of each file, whose rest is then raw samples.
    """

    axes: tuple[str, ...] | None = None
    join: str | None = None
    datatype: str | None = None
    variable: str | None = None
    channels: int | None = None
    transmitters: int | None = None
    ramps: int | None = None
    samples: int | None = None
    dca1000: int | None = None
    is_real: bool = False
    swap_iq: bool = False
    unchecked: bool = False
    header_bytes: int | None = None

    def __post_init__(self) -> None:
        if self.join not in (None, "channel", "time"):
            raise InputError(f"--join is {self.join!r}: give channel or time")


def parse_axes(text: str) -> tuple[str, ...]:
    """The axes that a list such as `sample,ramp,channel` names."""
    words = [word.strip().lower().removesuffix("s") for word in text.split(",")]
    axes = tuple(_OTHER_NAMES.get(word, word) for word in words)
    for axis in axes:
        if axis not in AXES:
            raise InputError(f"--axes: {unknown_name('axis', axis, (*AXES, 'dwell'))}")
    if len(set(axes)) < len(axes) or "sample" not in axes:
        raise InputError(f"--axes is {text!r}: name each axis once, and one of them sample")
    return axes
