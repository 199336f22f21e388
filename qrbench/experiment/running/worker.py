"""The worker process. It reads a plan and then tasks from stdin, and writes pickled replies to stdout."""

import os
import pickle
import queue
import shutil
import signal
import sys
import threading
import time
from typing import Any, BinaryIO

from qrbench.system.scratch import SCRATCH


def _listen(requests: BinaryIO, inbox: "queue.SimpleQueue[bytes]") -> None:
    """Pass requests on. However the runner ends, its pipe closes, and this process then ends too."""
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        shutil.rmtree(os.environ[SCRATCH], ignore_errors=True)
        if sys.platform != "win32" and os.getpgrp() == os.getpid():
            os.killpg(0, signal.SIGKILL)  # with any process that a method started
        os._exit(0)


def main() -> None:
    # The pipes are moved off stdin and stdout, so that a method can neither read from them nor write to them.
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # whatever a method prints goes to stderr
    inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()

    from qrbench.experiment.running.clock import COMPILING
    from qrbench.experiment.running.replication import replicate

    plan = pickle.loads(inbox.get())

    def reply(message: Any) -> None:
        try:
            replies.write(pickle.dumps(message))
            replies.flush()
        except OSError:
            os._exit(0)

    def notify(signal_name: str) -> None:
        if signal_name == COMPILING or plan.config.time_limit:
            reply(signal_name)

    reply("ready")
    while True:
        task, units = pickle.loads(inbox.get())
        start = time.perf_counter()
        for records in replicate(plan, task, units, notify):
            reply((records, time.perf_counter() - start))
            start = time.perf_counter()


if __name__ == "__main__":
    main()
