"""What a signal must not cut short, and what must be undone when one ends the program."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

STOP_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]

_clean_ups: list[Callable[[], None]] = []
_not_reading = threading.Lock()
"""Held for the main thread, except while it is in an `abandonable` block."""
_not_reading.acquire()
_reads = 0
"""How many such blocks it is in."""


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back the Python handlers of SIGINT, SIGTERM and SIGHUP until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield  # Only the main thread is ever interrupted.
        return
    held: list[int] = []
    try:
        with ExitStack() as restore:
            for number in STOP_SIGNALS:
                if callable(handler := signal.getsignal(number)):
                    restore.callback(signal.signal, number, handler)
                    signal.signal(number, lambda received, _: held.append(received))
            yield
    finally:
        for received in held:
            signal.raise_signal(received)


@contextmanager
def abandonable() -> Iterator[None]:
    """A block that only reads, so that another thread may end the program while it waits.

    Python's handlers run in the main thread, and not while that is inside a call to GDAL.
    """
    global _reads
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    with uninterrupted():
        _reads += 1
        if _reads == 1:
            _not_reading.release()
        try:
            yield
        finally:
            _reads -= 1
            if _reads == 0:
                _not_reading.acquire()


def wait_until_abandonable() -> None:
    """Wait until the main thread is in such a block, which it then never leaves."""
    _not_reading.acquire()


@contextmanager
def cleaned_up_by(clean_up: Callable[[], None]) -> Iterator[None]:
    """Call ``clean_up`` when the block ends, or the program does. It must be safe to repeat."""
    _clean_ups.append(clean_up)
    try:
        yield
    finally:
        try:
            clean_up()
        except KeyboardInterrupt:  # It may have come before the clean-up could hold it back.
            clean_up()
            raise
        finally:
            _clean_ups.remove(clean_up)


def clean_up_at_stop(clean_up: Callable[[], None]) -> None:
    """For what belongs to no block. A signal ends the program without Python's own clean-up."""
    _clean_ups.insert(0, clean_up)


def clean_up_now() -> None:
    """Run the clean-up of every open block, innermost first, for a program that is to exit."""
    for clean_up in _clean_ups[::-1]:
        with suppress(OSError):  # The next run finishes what a failing disk prevents.
            clean_up()
