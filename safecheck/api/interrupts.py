"""The signals that ask a run to stop: Ctrl-C, a CI runner's SIGTERM, and the SIGHUP of a closed terminal."""

import _thread
import contextlib
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name))
# One request may arrive twice, as `timeout` signals both a process and its group. A later one is meant anew.
_ECHO_SECONDS = 1.0
_AGAIN_SECONDS = 0.02  # Time enough to leave a finaliser.


@contextlib.contextmanager
def like_ctrl_c(*, first: Callable[[], object] | None = None) -> Iterator[None]:
    """Each request to stop raises KeyboardInterrupt, except that the first calls `first` if that is given."""
    last, latest, report = -math.inf, int(signal.SIGINT), sys.unraisablehook

    def requested(number: int, _: object) -> None:
        nonlocal last, latest, first
        if time.monotonic() - last > _ECHO_SECONDS:
            last, latest, instead, first = time.monotonic(), number, first, None
            if instead is None:
                raise KeyboardInterrupt
            instead()

    def swallowed(error: Any) -> None:
        """Python drops what a finaliser or a callback from C raises, so the request is made again."""
        nonlocal last
        if error.exc_type is not KeyboardInterrupt:
            return report(error)
        last = -math.inf
        return threading.Timer(_AGAIN_SECONDS, _thread.interrupt_main, [latest]).start()

    try:
        sys.unraisablehook = swallowed
        with _handled_by(requested):
            yield
    finally:
        sys.unraisablehook = report


@contextlib.contextmanager
def postponed() -> Iterator[None]:
    """Requests to stop wait until the block ends. In a process that it starts, they wait until `unblock`."""
    received: list[int] = []
    try:
        with _handled_by(lambda number, _: received.append(number)):
            if not hasattr(signal, "pthread_sigmask"):
                yield
                return
            before = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
            try:
                yield
            finally:
                signal.pthread_sigmask(signal.SIG_SETMASK, before)
    finally:
        if received:
            signal.raise_signal(received[0])


def unblock() -> None:
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)


@contextlib.contextmanager
def _handled_by(handler: Callable[..., None]) -> Iterator[None]:
    """Signals that are ignored, as under `nohup`, stay so. Only the main thread has handlers."""
    with contextlib.ExitStack() as stack:
        for number in SIGNALS if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                stack.callback(signal.signal, number, signal.signal(number, handler))
        yield
