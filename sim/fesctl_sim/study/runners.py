"""Runs the same tasks in this process, on local cores, or on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from typing import Any

from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

import fesctl
from fesctl.support.console import say
from fesctl.support.errors import Fault, InputError, import_extra

Tasks = Mapping[str, Callable[[], Any]]
Runner = Callable[[Tasks], Iterator[tuple[str, Any]]]  # gives each task's name and result as it finishes

RESUME = "Finished folds are kept: run the same command to go on."
_CONNECT_S = 10


@contextmanager
def open_runner(jobs: int, scheduler: str | None) -> Iterator[Runner]:
    if scheduler is None:
        yield lambda tasks: _run_locally(tasks, jobs)
        return
    distributed = import_extra("distributed", "cluster", "--scheduler")
    for name in ("distributed", "distributed.client"):  # their failures reach the user as ours, with no traceback
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler: cannot reach a Dask scheduler at {scheduler!r}: {error}. "
            "Start one with `dask scheduler`, and give the address that it prints, as in tcp://HOST:8786."
        ) from error
    with client:
        threads = client.nthreads()
        say(f"{len(threads)} worker(s) at {scheduler}." + ("" if threads else " Waiting for one to join."))
        yield lambda tasks: _run_on_cluster(tasks, client, distributed.as_completed)


def _execute(name: str, task: Callable[[], Any], version: str) -> tuple[str, Any]:
    if version != fesctl.__version__:
        raise InputError(f"a worker has fesctl {fesctl.__version__}, and this is {version}. Install the same on all.")
    # Linear algebra adds in another order on several threads. The limit stays, since a worker's tasks may overlap.
    threadpool_limits(1)
    return name, task()


def _run_locally(tasks: Tasks, jobs: int) -> Iterator[tuple[str, Any]]:
    pool = Parallel(max(min(jobs, len(tasks)), 1), return_as="generator_unordered", batch_size=1)
    try:
        yield from pool(delayed(_execute)(name, task, fesctl.__version__) for name, task in tasks.items())
    except BrokenExecutor as error:
        raise Fault("worker_lost", f"a worker process died, perhaps for lack of memory. {RESUME}") from error


def _run_on_cluster(tasks: Tasks, client: Any, as_completed: Any) -> Iterator[tuple[str, Any]]:
    """The scheduler itself gives a lost worker's tasks to the others."""
    try:
        futures = [client.submit(_execute, *each, fesctl.__version__, pure=False) for each in tasks.items()]
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
            future.release()
    except InputError:
        raise
    except Exception as error:
        raise Fault(
            "cluster",
            f"{type(error).__name__}: {error} Check that the scheduler and workers are running, and that each has "
            f"fesctl installed. {RESUME}",
        ) from error
