"""How a signal ends the program: the handler itself cleans up and exits.

It must not raise. The exception would surface on any line of any library, where a finaliser
swallows it, a half-closed GDAL environment replaces it, or a lock stays taken.
"""

import logging
import os
import signal
import traceback
from types import FrameType
from typing import NoReturn

from changedet.cli.terminal import stderr_line
from changedet.core.notes import logger
from changedet.core.signals import STOP_SIGNALS, clean_up_now

_STDERR = 2
_ERASE_PROGRESS_BAR = "\r\x1b[K"


def stop_on_signals() -> None:
    for number in STOP_SIGNALS:
        # nohup ignores SIGHUP on purpose.
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)


def ignore_signals() -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def _stop(number: int, frame: FrameType | None) -> NoReturn:
    """Only this thread writes outputs, so nothing adds to them while they are removed."""
    try:
        ignore_signals()  # A second one must not cut the clean-up short.
        clean_up_now()
        _report(signal.Signals(number), frame)
    finally:  # Also when stderr is gone.
        os._exit(128 + number)


def _report(stop: signal.Signals, frame: FrameType | None) -> None:
    text = stderr_line(logging.ERROR, f"stopped by {stop.name}\n")
    if logger.isEnabledFor(logging.DEBUG):
        text += "".join(traceback.format_stack(frame))
    if os.isatty(_STDERR):
        text = _ERASE_PROGRESS_BAR + text
    # Past sys.stderr, whose own write may be what was interrupted.
    os.write(_STDERR, text.encode(errors="replace"))
