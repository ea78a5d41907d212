"""Hard time limits. Work runs in a child process that can be killed, since one call into a library may take minutes."""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import IO, Any, TypeVar

from safecheck.errors import SafecheckError, SafecheckWarning

Item = TypeVar("Item")

_POLL_SECONDS = 0.2  # How long an orphaned child lives on, and how long Ctrl-C may go unseen on Windows.
_SPAWN = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import safecheck.deadlines as d; d._spawned()"
)


class OutOfTime(SafecheckError):
    """The deadline came before the work was finished."""


class Killed(SafecheckError):
    """Something else ended the child process, most likely the system for lack of memory."""


def can_fork() -> bool:
    """Whether `until` starts its child at once, with no need to pickle the work."""
    return sys.platform == "linux" and threading.current_thread() is threading.main_thread()


def until(deadline: float, work: Callable[..., Iterable[Item]], *arguments: Any) -> Generator[Item, None, None]:
    """The items of `work(*arguments)` as they come, and then OutOfTime if `time.monotonic()` passes the deadline first.

    Exceptions and warnings are passed on, and side effects are lost. The work, its arguments and its items must be
    picklable. The child heeds no Ctrl-C: it is killed when this generator ends or is closed.
    """
    messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
    with (_fork if can_fork() else _spawn)(work, arguments) as stream:
        threading.Thread(target=_receive, args=(stream, messages), daemon=True).start()
        while True:
            try:
                kind, value = messages.get(timeout=min(max(deadline - time.monotonic(), 0), _POLL_SECONDS))
            except queue.Empty:
                if time.monotonic() >= deadline:
                    raise OutOfTime("the time limit was reached") from None
                continue
            if kind == "item":
                yield value
            elif kind == "warning":
                warnings.warn(value, stacklevel=1)
            elif kind == "error":
                raise value
            else:
                return


def _receive(stream: IO[bytes], messages: queue.SimpleQueue[tuple[str, Any]]) -> None:
    with stream:
        try:
            while True:
                messages.put(pickle.load(stream))
        except (EOFError, pickle.UnpicklingError):
            messages.put(("error", Killed("a process was killed, most likely for lack of memory.")))
        except Exception as error:
            messages.put(("error", error))


@contextlib.contextmanager
def _fork(work: Callable[..., Iterable[Any]], arguments: tuple[Any, ...]) -> Iterator[IO[bytes]]:
    """A fork costs milliseconds and keeps what is imported and compiled. Signals stay blocked in the child."""
    parent, child, (inbox, outbox) = os.getpid(), 0, os.pipe()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
    try:
        try:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # About idle threads.
                child = os.fork()
            if not child:
                os.close(inbox)
                _serve(work, arguments, os.fdopen(outbox, "wb"), parent)
        finally:
            if os.getpid() != parent:
                os._exit(0)
            os.close(outbox)
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
        yield os.fdopen(inbox, "rb")
    finally:
        if child:
            with contextlib.suppress(ProcessLookupError, ChildProcessError):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)


@contextlib.contextmanager
def _spawn(work: Callable[..., Iterable[Any]], arguments: tuple[Any, ...]) -> Iterator[IO[bytes]]:
    """A new interpreter, where a fork is not safe. Unlike multiprocessing, it never runs the caller's script again."""
    request = pickle.dumps(sys.path) + pickle.dumps((work, arguments))
    pipe = subprocess.PIPE
    child = subprocess.Popen([sys.executable, "-P", "-c", _SPAWN], stdin=pipe, stdout=pipe, start_new_session=True)
    try:
        assert child.stdin is not None and child.stdout is not None
        with contextlib.suppress(BrokenPipeError), child.stdin:
            child.stdin.write(request)
        yield child.stdout
    finally:
        child.kill()
        child.wait()


def _spawned() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    outbox = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints must not get among the messages.
    parent = os.getppid()
    work, arguments = pickle.load(sys.stdin.buffer)
    _serve(work, arguments, outbox, parent)


def _serve(work: Callable[..., Iterable[Any]], arguments: tuple[Any, ...], outbox: IO[bytes], parent: int) -> None:
    def send(kind: str, value: object = None) -> None:
        outbox.write(pickle.dumps((kind, value)))
        outbox.flush()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    warnings.simplefilter("always", SafecheckWarning)
    warnings.showwarning = lambda message, *_, **__: send("warning", message)
    try:
        for item in work(*arguments):
            send("item", item)
        send("end")
    except BaseException as error:
        if not isinstance(error, SafecheckError):
            error.add_note("".join(["In the child process:\n", *traceback.format_tb(error.__traceback__)]))
        try:
            send("error", error)
        except Exception:
            send("error", RuntimeError("".join(traceback.format_exception(error))))
