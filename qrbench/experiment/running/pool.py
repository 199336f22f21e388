"""Running tasks in worker processes on this machine.

Each worker is a process of its own with one BLAS thread, and reports fit by fit. So when one crashes or
passes the time limit, it is known which fit to blame, and a new worker takes up the rest.
"""

import contextlib
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Sequence
from typing import Any

from qrbench.experiment.config.plan import Plan, Task
from qrbench.experiment.running.clock import COMPILING, STARTED, STARTED_COLD
from qrbench.experiment.storage.journal import Finished
from qrbench.experiment.storage.records import Record, unfitted
from qrbench.system.machine import WORKERS
from qrbench.system.scratch import SCRATCH, unused_path

_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)
_IMPORT_SECONDS = 20  # allowed on top of the time limit for a cold start
_BROKEN = (EOFError, OSError, ValueError, pickle.UnpicklingError)


class Worker:
    """The runner's end of one worker process, which starts when it is first needed."""

    def __init__(self, plan: Plan, workers: int, on_compile: Callable[[], None] = lambda: None) -> None:
        """`workers` is the number of workers that share this machine's memory."""
        self._plan = plan
        self._workers = workers
        self._on_compile = on_compile
        self._process: Any = None
        self._closed = False
        self._timed_out = False
        self._starting = threading.Lock()
        self._scratch = unused_path()

    def run(self, task: Task, backwards: bool = False) -> Finished:
        units = list(self._plan.pending(task))
        if backwards:
            units.reverse()
        records: list[Record] = []
        work = 0.0
        while units:
            if self._process is None:
                self._start()
            try:
                self._send((task, units))
                while units:
                    more, seconds = self._receive()
                    records += more
                    work += seconds
                    units.pop(0)
            except _BROKEN:
                if self._closed:  # The runner closed it, so the fit is not to blame.
                    raise InterruptedError from None
                records += unfitted(task, units.pop(0), "failed", self._reap())
        return Finished(task.scenario, task.rep, records, work)

    def close(self) -> None:
        with self._starting:
            self._closed = True
            process = self._process
        if process:
            _kill(process)
            process.wait()
            self._clear_away(process)

    def _clear_away(self, process: Any) -> None:
        for pipe in (process.stdin, process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _start(self) -> None:
        import_path = os.pathsep.join(map(os.path.abspath, sys.path))
        settings = {WORKERS: str(self._workers), SCRATCH: str(self._scratch), "PYTHONPATH": import_path}
        environment = os.environ | _ONE_THREAD | settings
        with self._starting:
            if self._closed:
                raise InterruptedError
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "qrbench.experiment.running.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                start_new_session=True,  # Ctrl-C reaches the runner alone, which then ends its workers
            )
        try:
            self._send(self._plan)
            pickle.load(self._process.stdout)  # The worker replies once it is ready.
        except _BROKEN:
            raise RuntimeError(f"A worker could not start: {self._reap()}") from None

    def _send(self, message: Any) -> None:
        # Pickled twice, so that the worker's listening thread has nothing to import.
        pickle.dump(pickle.dumps(message), self._process.stdin)
        self._process.stdin.flush()

    def _receive(self) -> tuple[list[Record], float]:
        alarm = None
        limit = self._plan.config.time_limit
        while True:
            try:
                reply = pickle.load(self._process.stdout)
            finally:
                if alarm:
                    alarm.cancel()
            if isinstance(reply, tuple):
                return reply
            if reply == COMPILING:
                self._on_compile()
            elif reply in (STARTED, STARTED_COLD) and limit:
                seconds = limit + _IMPORT_SECONDS if reply == STARTED_COLD else limit
                alarm = threading.Timer(seconds, self._time_out, [self._process])
                alarm.daemon = True
                alarm.start()

    def _time_out(self, process: Any) -> None:
        self._timed_out = True
        _kill(process)

    def _reap(self) -> str:
        """Clear away a dead worker, and say what became of it."""
        process = self._process
        self._process = None
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(1)
        _kill(process)
        code = process.wait()
        self._clear_away(process)
        if self._timed_out:
            self._timed_out = False
            return f"The fit passed the time limit of {self._plan.config.time_limit:g} s."
        cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        return f"The worker crashed ({cause})."


def _kill(process: Any) -> None:
    with contextlib.suppress(OSError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)


def run_locally(
    plan: Plan, tasks: Sequence[Task], jobs: int, on_compile: Callable[[], None]
) -> Generator[Finished, None, None]:
    """Each task's records, as it completes. Closing the iterator ends the workers."""
    pending = iter(tasks)
    lock = threading.Lock()
    finished: queue.Queue[Any] = queue.Queue()
    count = min(jobs, len(tasks))
    workers = [Worker(plan, count, on_compile) for _ in range(count)]

    def drive(worker: Worker, backwards: bool) -> None:
        try:
            while True:
                with lock:
                    task = next(pending, None)
                if task is None:
                    return
                finished.put(worker.run(task, backwards))
        except Exception as error:
            finished.put(error)

    try:
        for index, worker in enumerate(workers):
            # Half start from the last method, so that first-time compiling is shared out, not repeated.
            backwards = index % 2 == 1
            threading.Thread(target=drive, args=(worker, backwards), daemon=True).start()
        for _ in tasks:
            result = _next(finished)
            if isinstance(result, Exception):
                raise result
            yield result
    finally:
        for worker in workers:
            worker.close()


def _next(finished: "queue.Queue[Any]") -> Any:
    while True:  # on Windows, a wait without a timeout cannot be interrupted
        with contextlib.suppress(queue.Empty):
            return finished.get(timeout=0.5)
