"""Running jobs in this process, on local processes or on a Dask cluster."""

import contextlib
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from multiprocessing import resource_tracker
from typing import Any, TypeVar

from safecheck.api.interrupts import SIGNALS, postponed, unblock
from safecheck.errors import InputError, SafecheckWarning
from safecheck.solvers.memory import LEAST_SHARE, share_among, shared_memory

Result = TypeVar("Result")
Outcome = tuple[Any, list[Warning]]

_CORES_PER_JOB = 2  # A search solves for the lower and the upper bound side by side.
_CONNECT_SECONDS = 10  # Enough for a scheduler that is just starting, and a wrong address is still soon reported.
_GRACE_SECONDS = 4  # For workers to hand in their best after Ctrl-C. CI runners kill a job from about 7 s on.
_POLL_SECONDS = 0.1  # It trades how soon Ctrl-C is obeyed against waking often.


def run_jobs(
    jobs: Sequence[Callable[[], Result]],
    finished: Callable[[int, Result | Exception], None],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> None:
    """Call `finished` with each job's index and its result, or what it raised, as it ends.

    Ctrl-C is passed on to the local jobs that are running, which may still hand in results, and then raised again.
    """
    if scheduler is not None:
        with cluster(scheduler) as executor:
            pending = {executor.submit(_recorded, job): index for index, job in enumerate(jobs)}
            while pending:
                _collect(pending, finished, _POLL_SECONDS)
    elif (size := pool_size(len(jobs), workers)) > 1:
        _run_on_processes(jobs, finished, size)
    else:
        for index, job in enumerate(jobs):
            finished(index, _attempt(job))


def pool_size(jobs: int, workers: int | None) -> int:
    """How many local processes to use. With one, jobs run in this process."""
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers must be a whole number above 0, not {workers!r}.")
    if jobs < 2:
        return 1
    import loky

    return min(jobs, workers or max(min(loky.cpu_count() // _CORES_PER_JOB, shared_memory() // LEAST_SHARE), 1))


@contextlib.contextmanager
def cluster(address: str) -> Iterator[futures.Executor]:
    """An executor for a Dask cluster. The scheduler gives the jobs of a lost worker to the others."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask. Install it with: pip install distributed") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address!r} ({error}). Check the address.") from None
    with client:
        if not client.nthreads():
            warnings.warn(f"the scheduler at {address} has no workers yet; waiting for one", SafecheckWarning, 3)
        yield client.get_executor(pure=False)


def _attempt(job: Callable[[], Result]) -> Result | Exception:
    try:
        return job()
    except Exception as error:
        return error


def _recorded(job: Callable[[], Any]) -> Outcome:
    """Run a job in a worker, and bring its warnings home."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SafecheckWarning)
        result = job()
    return result, [entry.message for entry in caught if isinstance(entry.message, SafecheckWarning)]


def _collect(pending: dict[futures.Future[Outcome], int], finished: Callable[[int, Any], None], wait: float) -> None:
    for future in futures.wait(pending, wait, futures.FIRST_COMPLETED).done:
        index = pending.pop(future)
        error = futures.CancelledError() if future.cancelled() else future.exception()
        if error is None:
            result, messages = future.result()
            for message in messages:
                warnings.warn(message, stacklevel=1)
            finished(index, result)
        elif isinstance(error, Exception):
            finished(index, _explained(error))


def _explained(error: Exception) -> Exception:
    if isinstance(error, futures.BrokenExecutor) or type(error).__name__ == "KilledWorker":
        return InputError("a worker process was killed, most likely for lack of memory. Try again with fewer workers.")
    if isinstance(error, futures.CancelledError):
        return InputError("the job was cancelled, or the scheduler was lost. Check the cluster and try again.")
    return error


def _run_on_processes(jobs: Sequence[Callable[[], Any]], finished: Callable[[int, Any], None], size: int) -> None:
    # Unlike multiprocessing, loky never imports the caller's script again, so no __main__ guard is needed.
    import loky

    context = loky.backend.get_context("loky")
    with postponed():  # The helper processes start now: starting one later would let signals through to a new worker.
        if os.name == "posix":
            resource_tracker.ensure_running()
        stop = context.Event()
        pool = loky.ProcessPoolExecutor(
            size, context=context, initializer=_start_worker, initargs=(stop, size, os.getpid())
        )
    waiting = enumerate(jobs)
    pending: dict[futures.Future[Outcome], int] = {}
    try:
        while True:
            while len(pending) < size and (entry := next(waiting, None)):
                try:
                    with postponed():  # This may start workers, which a signal would kill until they have handlers.
                        pending[pool.submit(_interruptible, entry[1])] = entry[0]
                except futures.BrokenExecutor as error:
                    finished(entry[0], _explained(error))
            if not pending:
                break
            _collect(pending, finished, _POLL_SECONDS)
    except KeyboardInterrupt:
        stop.set()
        futures.wait(pending, _GRACE_SECONDS)
        _collect(pending, finished, 0)
        raise
    finally:
        pool.shutdown(kill_workers=bool(pending))


_busy = threading.Event()  # In a worker: set while a job runs that has not been interrupted yet.


def _start_worker(stop: Any, workers: int, parent: int) -> None:
    """A signal to the group reaches the workers too. They obey only the parent, so each job is interrupted once."""
    share_among(workers)
    main = threading.get_ident()

    def interrupt(*_: object) -> None:
        if stop.is_set() and _busy.is_set():
            _busy.clear()
            raise KeyboardInterrupt

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
            if stop.is_set() and _busy.is_set():
                if hasattr(signal, "pthread_kill"):  # Only a real signal wakes a thread that waits for a lock.
                    signal.pthread_kill(main, signal.SIGINT)
                else:
                    signal.raise_signal(signal.SIGINT)
        os._exit(1)  # The parent was killed, and nobody waits for the result.

    for number in SIGNALS:
        signal.signal(number, interrupt)
    unblock()
    threading.Thread(target=watch, daemon=True).start()


def _interruptible(job: Callable[[], Any]) -> Outcome:
    _busy.set()
    try:
        return _recorded(job)
    finally:
        _busy.clear()
