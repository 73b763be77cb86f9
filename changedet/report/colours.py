"""The colours of the classes, for the masks' colour tables and the pictures alike.

They are Okabe and Ito's, which the colour-blind tell apart too.
"""

from changedet.detection import classes
from changedet.detection.alerts.record import CONFIRMED, OVER, PROVISIONAL

BLUE, SKY_BLUE, GREEN = "#0072b2", "#56b4e9", "#009e73"
ORANGE, VERMILION, PURPLE = "#e69f00", "#d55e00", "#cc79a7"
INK, FAINT_INK, RULE = "#1d2329", "#5a646e", "#d5dae0"

CHANGE_COLOUR = VERMILION
USUAL_WATER_COLOUR = SKY_BLUE
KIND_COLOURS = {classes.BRIGHTER: ORANGE, classes.DARKER: BLUE, classes.DECORRELATED: PURPLE}
KIND_KEY = {kind: (name, KIND_COLOURS[kind]) for kind, name in classes.KIND_NAMES.items()}
"""The label and the colour of each value of ``kind.tif``."""
STATUS_KEY = {
    PROVISIONAL: ("provisional", "#f0c419"),
    CONFIRMED: ("confirmed", VERMILION),
    OVER: ("back to normal", SKY_BLUE),
}
"""The same for ``status.tif``."""


def to_rgba(colour: str) -> tuple[int, ...]:
    """The four bytes of an opaque colour.

    >>> to_rgba("#d55e00")
    (213, 94, 0, 255)
    """
    return (*bytes.fromhex(colour[1:]), 255)
