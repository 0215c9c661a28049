"""Where jobs run: in kernels on this machine, or on a Dask cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress

import joblib
import psutil

from mortlib.cli import folders, jobs
from mortlib.cli.failure import Failure

Submit = Callable[[jobs.Job, Callable[[float], object]], Future[dict[str, bytes]]]
_MEMORY_PER_REPORT = 1.2e9
_CONNECT_SECONDS = 10


@contextmanager
def local(batch: str, count: int | None) -> Iterator[Submit]:
    """`count` reports at a time, or as many as there are cores and memory for.

    Threads are enough here, since each only waits for its own kernel process.
    """
    room = int(psutil.virtual_memory().available / _MEMORY_PER_REPORT)
    pool = ThreadPoolExecutor(count or max(1, min(joblib.cpu_count(), room)))
    try:
        yield lambda job, on_progress: pool.submit(jobs.run, job, on_progress)
    finally:
        with folders.uninterrupted():
            pool.shutdown(wait=False, cancel_futures=True)
            jobs.stop(batch)
            pool.shutdown()


@contextmanager
def cluster(batch: str, address: str) -> Iterator[Submit]:
    """Jobs carry their data and return their files, so workers need share no folder with the client."""
    try:
        from distributed import Client
    except ImportError as error:
        raise Failure("--scheduler needs Dask. Install it with: pip install distributed") from error
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise Failure(
            f"No Dask scheduler answered at {address}. Give the address that `dask scheduler` printed."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=12 * _CONNECT_SECONDS)
        except TimeoutError as error:
            raise Failure(f"The cluster has no workers. Start some with: dask worker {address}") from error
        executor = client.get_executor(pure=False)
        try:
            yield lambda job, _: executor.submit(jobs.run, job)
        finally:
            with folders.uninterrupted(), suppress(OSError):
                executor.shutdown(wait=False)
                client.run(jobs.stop, batch, on_error="ignore")
