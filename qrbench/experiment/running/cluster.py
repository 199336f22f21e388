"""Running tasks on a dask.distributed cluster.

Each dask thread hands its task to a worker process of ours, as a local run does. So the records, the time
limit and the handling of crashes are the same, and a method cannot bring down a dask worker. The plan
travels as bytes, with its data and the user's code inside.
"""

import contextlib
import logging
import pickle
import threading
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from itertools import islice
from typing import Any

from qrbench.errors import InputError
from qrbench.experiment.config.plan import Plan, Task
from qrbench.experiment.running.pool import Worker
from qrbench.experiment.storage.identity import identity
from qrbench.experiment.storage.journal import Finished

_CONNECT_SECONDS = 5
_IN_FLIGHT = 2000  # tasks that the scheduler knows of at once
_IDLE_SECONDS = 30  # after which a worker process ends, in case its runner has died


def _remote() -> Callable[..., Any]:
    """A function that is pickled by value, so that it also runs where qrbench is absent or different."""

    def call(wanted: str, function: str = "", *arguments: Any) -> Any:
        try:
            from qrbench.experiment.running import cluster

            found = cluster.identity()
        except (ImportError, AttributeError):
            found = "no qrbench, or an incomplete one"
        if found != wanted:  # The caller takes any text for the identity of another qrbench.
            return found
        return getattr(cluster, function)(*arguments) if function else None

    return call


class Cluster:
    def __init__(self, address: str, say: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                'A cluster needs dask.distributed: pip install distributed, or the extra "cluster".'
            ) from None
        logging.getLogger("distributed.client").addFilter(_not_about_reconnecting)
        self._distributed = distributed
        self._address = address
        self._run = uuid.uuid4().hex
        try:
            # A client with a malformed address cannot be closed, so the address is parsed first.
            distributed.comm.get_address_host_port(address)
            self._client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No dask scheduler answers at {address} ({str(error).splitlines()[0]}). "
                "Check the address, which looks like tcp://127.0.0.1:8786, and that `dask scheduler` is running."
            ) from None
        try:
            mismatches = self._client.run(_remote(), identity(), on_error="ignore")
            for worker, other in mismatches.items():
                if other is not None:
                    raise _other_version(f"The worker {worker}", other)
            threads = self._client.nthreads()
            self.threads = sum(threads.values())
            self._by_host = Counter[str]()
            for worker, count in threads.items():
                self._by_host[distributed.comm.get_address_host(worker)] += count
        except BaseException:
            self._client.close()
            raise
        if not self.threads:
            say(f"The scheduler at {address} has no workers yet. The run starts when one joins.")

    def run(self, plan: Plan, tasks: Sequence[Task]) -> Generator[Finished, None, None]:
        client = self._client
        call = _remote()
        pending = iter(tasks)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task and not as scattered data, the scheduler can make it again when a worker is lost.
            payload = client.submit(bytes, pickle.dumps(plan), key=f"plan-{self._run}")
        running: dict[Any, Task] = {}
        arrivals = self._distributed.as_completed(loop=client.loop)

        def submit(task: Task) -> None:
            key = f"qrbench-{uuid.uuid4().hex}"
            future = client.submit(
                call, identity(), "run_task", self._run, payload, self._by_host, *task, key=key
            )
            running[future] = task
            arrivals.add(future)

        for task in islice(pending, _IN_FLIGHT):
            submit(task)
        for future in arrivals:
            task = running.pop(future)
            try:
                result = future.result()
            except self._distributed.KilledWorker:
                # dask gives up on a task after it has lost three workers, but the task is not the cause.
                submit(task)
                continue
            except Exception as error:
                raise InputError(
                    f"The cluster at {self._address} failed. {type(error).__name__}: {error}"
                ) from None
            if isinstance(result, str):
                raise _other_version("A worker that joined later", result)
            yield Finished(*result)
            next_task = next(pending, None)
            if next_task is not None:
                submit(next_task)

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the cluster may be what went wrong
            if self._client.status == "running":
                self._client.run(
                    _remote(), identity(), "end_run", self._run, on_error="ignore", callback_timeout=3
                )
        with contextlib.suppress(Exception):
            self._client.close(timeout=2)


def _not_about_reconnecting(record: logging.LogRecord) -> bool:
    """dask logs a traceback when it loses the scheduler. Our own error says so in a line."""
    return not record.exc_info


def _other_version(who: str, other: str) -> InputError:
    return InputError(
        f"{who} has another version of qrbench ({other}) than this one ({identity()}). Install this one there."
    )


# The rest runs inside dask's workers.

_lock = threading.Lock()
_workers: dict[tuple[str, int], tuple[Worker, threading.Timer | None]] = {}  # by run and thread
_ended: set[str] = set()


def run_task(run: str, payload: bytes, threads_by_host: dict[str, int], scenario: str, rep: int) -> tuple:
    from distributed import comm, get_worker

    dask_worker = get_worker()
    host = comm.get_address_host(dask_worker.address)
    neighbours = threads_by_host.get(host, dask_worker.state.nthreads)
    key = run, threading.get_ident()
    with _lock:
        if run in _ended:
            return ()
        if key in _workers:
            worker, timer = _workers[key]
        else:
            worker = Worker(pickle.loads(payload), neighbours)
            timer = None
        _workers[key] = worker, None
    if timer:
        timer.cancel()
    try:
        return tuple(worker.run(Task(scenario, rep)))
    finally:
        timer = threading.Timer(_IDLE_SECONDS, _end_if_idle, [key])
        timer.daemon = True
        with _lock:
            _workers[key] = worker, timer
        timer.start()


def _end_if_idle(key: tuple[str, int]) -> None:
    with _lock:
        if key not in _workers:
            return
        worker, timer = _workers[key]
        if timer is threading.current_thread():  # Otherwise the worker has had a task since this timer began.
            del _workers[key]
            worker.close()


def end_run(run: str) -> None:
    with _lock:
        _ended.add(run)
        keys = [key for key in _workers if key[0] == run]
        for key in keys:
            worker, _ = _workers.pop(key)
            worker.close()
