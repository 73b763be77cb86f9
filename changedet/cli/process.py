"""Settings for the whole process, which the program may make and a library must not.

One is how a signal ends the program: the handler itself cleans up and exits. It must not raise.
The exception would surface on any line of any library, where a finaliser swallows it, a
half-closed GDAL environment replaces it, or a lock stays taken.
"""

import contextlib
import ctypes
import gc
import logging
import os
import signal
import sys
import threading
import traceback
from types import FrameType
from typing import NoReturn

from changedet.cli.terminal import stderr_line
from changedet.core.notes import logger
from changedet.core.signals import STOP_SIGNALS, clean_up_now, wait_until_abandonable

# The numbers of glibc's mallopt parameters.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_STDERR = 2
_ERASE_PROGRESS_BAR = "\r\x1b[K"


def tune_process() -> None:
    """Call before NumPy is imported."""
    # Tiles are the unit of parallel work; BLAS threads would only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage.
    gc.set_threshold(100_000)
    if sys.platform == "linux":
        _reuse_freed_memory()


def _reuse_freed_memory() -> None:
    """One heap that keeps what it has, so each tile and stage reuses the pages of the last."""
    with contextlib.suppress(OSError, AttributeError):  # Not every C library has mallopt.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_ARENA_MAX, 1)
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 128 << 20)


def stop_on_signals() -> None:
    """From now on, Ctrl-C and its like remove the temporary files and end the process."""
    for number in STOP_SIGNALS:
        # nohup ignores SIGHUP on purpose.
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)
    arrivals, announce = os.pipe()
    os.set_blocking(announce, False)
    signal.set_wakeup_fd(announce, warn_on_full_buffer=False)
    threading.Thread(target=_stop_a_waiting_read, args=[arrivals], daemon=True).start()


def ignore_signals() -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def _stop(number: int, frame: FrameType | None) -> NoReturn:
    ignore_signals()  # A second one must not cut the clean-up short.
    _exit(number, frame)


def _stop_a_waiting_read(arrivals: int) -> NoReturn:
    """A stalled server would keep the handler from running."""
    while (number := os.read(arrivals, 1)[0]) not in STOP_SIGNALS:
        pass
    wait_until_abandonable()
    _exit(number, sys._current_frames().get(threading.main_thread().ident or 0))


def _exit(number: int, frame: FrameType | None) -> NoReturn:
    """Only the main thread writes outputs, so nothing adds to them while they are removed."""
    try:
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
