"""The values of ``change.tif`` and ``kind.tif``."""

UNCHANGED = 0
CHANGED = 1
NODATA = 255

BRIGHTER = 1
DARKER = 2
DECORRELATED = 3

KIND_NAMES = {BRIGHTER: "brighter", DARKER: "darker", DECORRELATED: "decorrelated"}
