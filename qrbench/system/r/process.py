"""The R process that a Python process keeps, since starting R takes far longer than most fits.

A request and its reply travel as files. R's standard input says when there is a request, and a mark in its output says
when the reply is ready. So a script can print what it likes.
"""

import atexit
import contextlib
import os
import queue
import shutil
import signal
import subprocess
import sys
import threading
import uuid
import weakref
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple

from qrbench.errors import Crash, FitWarning, NotInstalled, shortened, warn
from qrbench.system.machine import WORKERS
from qrbench.system.r import values
from qrbench.system.scratch import new_folder

_HERE = Path(__file__).parent
_POLL_SECONDS = 0.2
_LAST_LINES = 3  # of R's output, which may say why it stopped


class RError(RuntimeError):
    """R's own message. A note on the exception has the calls that led to it."""


@dataclass(frozen=True)
class Script:
    """The text of an R script, which runs in `folder`.

    The `packages` are loaded before it, if they are installed. `digest` is that of the files that it depends on.
    """

    name: str
    text: str
    folder: Path
    packages: tuple[str, ...] = ()
    digest: str = ""

    @classmethod
    def of_ours(cls, path: Path) -> "Script":
        return cls(path.name, path.read_text(encoding="utf-8"), path.parent)


class Sequel(NamedTuple):
    """A function to pass a call's value through inside R, untimed. That saves a second request.

    It gets the value, the call's first argument, the called script's environment, and the `settings`.
    """

    script: Script
    name: str
    settings: dict[str, Any]


class Answer(NamedTuple):
    """What a function returned, and the seconds that it took inside R."""

    value: Any
    seconds: float


@dataclass(frozen=True, eq=False)
class RObject(values.Kept):
    """A stand-in for an object that stays in R, until the stand-in is gone.

    A function can be called, and the elements of a list are the stand-in's attributes. Either happens in the `folder`
    and with the `seed` of the call that made the object.
    """

    process: "RProcess"
    folder: Path
    seed: int

    def __call__(self, *arguments: Any) -> Any:
        return self.process.call(self, arguments, seed=self.seed).value

    def contents(self) -> Any:
        """The object as Python's values."""
        return self.process.request("identity", {"x": self}, self.folder)

    def __getattr__(self, name: str) -> Any:
        contents = None if name.startswith("_") else self.contents()
        if not (isinstance(contents, dict) and name in contents):
            raise AttributeError(f'The R object has no element "{name}".')
        return contents[name]

    def __getitem__(self, key: Any) -> Any:
        return self.contents()[key]

    def __reduce__(self) -> Any:
        raise TypeError("This fit lives in R, so it cannot be pickled. One that returns coefficients can be.")


class RProcess:
    """One running R. An error in a request leaves it running. After a crash or Ctrl-C, it is ended."""

    def __init__(self) -> None:
        self.settings = _settings()
        self._folder = new_folder()
        self._done_mark = uuid.uuid4().hex
        self._lock = threading.RLock()
        self._scripts: dict[Script, RObject] = {}
        self._released: deque[int] = deque()
        self._package_count = 0
        self.late_loads = 0  # the fits by users' functions that had to load a package
        # A run ends a worker's whole process group. Anywhere else, R leads a group that we can end.
        is_in_worker = WORKERS in os.environ
        self._leads_group = not is_in_worker and sys.platform != "win32"
        shutil.copy(_HERE / "values.R", self._folder)
        self._process: Any = subprocess.Popen(
            [_rscript(), "--no-save", "--no-restore", _HERE / "server.R", self._folder, self._done_mark],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            cwd=self._folder,  # R would run any .Rprofile in the working folder, which may be a stranger's.
            env=os.environ | {"TMPDIR": str(self._folder)},
            start_new_session=self._leads_group,
        )
        self._output: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        threading.Thread(target=_pass_lines, args=(self._process.stdout, self._output), daemon=True).start()

    @property
    def is_running(self) -> bool:
        return self._process.poll() is None

    def load(self, script: Script) -> RObject:
        """The environment that the script has defined its functions in. It is run only once."""
        with self._lock:
            if script not in self._scripts:
                arguments = {
                    "lines": script.text.split("\n"),
                    "name": script.name,
                    "packages": script.packages,
                }
                self._scripts[script] = self.request("load_script", arguments, script.folder)
            return self._scripts[script]

    def call(
        self,
        function: str | RObject,
        positional: Sequence[Any] = (),
        named: Mapping[str, Any] | None = None,
        *,
        script: Script | None = None,
        seed: int = 0,
        then: Sequel | None = None,
        quiet: bool = False,
    ) -> Answer:
        """Call a function that R has returned, or a script's by its name. It runs in that script's folder."""
        environment = self.load(script) if script else None
        arguments: dict[str, Any] = {
            "callee": function,
            "script": environment,
            "positional": {str(place): value for place, value in enumerate(positional, 1)},
            "named": named or {},
            "then": None,
        }
        if then:
            arguments["then"] = {
                "script": self.load(then.script),
                "name": then.name,
                "settings": then.settings,
            }
        if script:
            folder = script.folder
        else:
            assert isinstance(function, RObject)
            folder = function.folder
        packages_before = self._package_count
        result = self.request("call_function", arguments, folder, seed, quiet)
        if then and self._package_count != packages_before:  # Only a user's fit has a sequel.
            self.late_loads += 1
        return Answer(**result)

    def request(
        self, action: str, arguments: dict[str, Any], folder: Path, seed: int = 0, quiet: bool = False
    ) -> Any:
        """The result of one of the actions of server.R. Unless it is `quiet`, what R prints goes to stderr."""
        with self._lock:
            if not self.is_running:
                raise Crash("R has stopped since it made this fit.")
            released = list(self._released)  # The garbage collector may add to those at any moment.
            request = {
                "action": action,
                "arguments": arguments,
                "folder": str(folder),
                "seed": seed % 2**31,
                "released": released,
            }
            with (self._folder / "request").open("wb") as file:
                values.write(file, request)
            for _ in released:
                self._released.popleft()
            try:
                self._await_reply(quiet)
            except BaseException:
                self.stop()
                raise
            with (self._folder / "reply").open("rb") as file:
                reply = values.read(file, lambda number: self._stand_in(number, folder, seed))
            self._package_count = reply["namespaces"]
        return _result_of(reply)

    def stop(self) -> None:
        with contextlib.suppress(OSError):
            if self._leads_group:
                os.killpg(self._process.pid, signal.SIGKILL)  # with any process that a script started
            else:
                self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _stand_in(self, number: int, folder: Path, seed: int) -> RObject:
        stand_in = RObject(number, self, folder, seed)
        weakref.finalize(stand_in, self._released.append, number)
        return stand_in

    def _await_reply(self, quiet: bool) -> None:
        with contextlib.suppress(OSError):  # If R has stopped, its output ends.
            self._process.stdin.write(b"\n")
            self._process.stdin.flush()
        last_lines: deque[str] = deque(maxlen=_LAST_LINES)
        while (line := self._next_line()) is not None:
            printed, mark, _ = line.partition(self._done_mark)
            if printed and not quiet:
                print(printed.rstrip("\r\n"), file=sys.stderr)
            if mark:
                return
            last_lines.append(printed.strip())
        status = self._process.wait()
        if status < 0:
            raise Crash(f"R crashed ({signal.strsignal(-status)}).")
        printed = shortened(" ".join(last_lines), 300)
        raise Crash(f"R quit (exit status {status}). {printed}".strip())

    def _next_line(self) -> str | None:
        """None once R has stopped. A process that R started may hold its output open after that."""
        while True:
            try:
                return self._output.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                if not self.is_running:
                    return None


def _pass_lines(output: IO[bytes], lines: "queue.SimpleQueue[str | None]") -> None:
    with output:
        for line in output:
            lines.put(line.decode(errors="replace"))
    lines.put(None)


def as_texts(value: Any) -> list[str]:
    """A vector of text from R, where one text alone arrives as a scalar."""
    return [value] if isinstance(value, str) else list(value)


def _result_of(reply: dict[str, Any]) -> Any:
    if package := reply.get("missing_package"):
        raise NotInstalled(f"The R package {package} is not installed. {advice_on(package)}")
    warnings = as_texts(reply["warnings"])
    if "error" not in reply:
        for message in warnings:
            warn(f"R: {message}", FitWarning)
        return reply["result"]
    # R often gives the cause in a warning, as before "cannot open the connection".
    error = RError(reply["error"] + "".join(f" (Warning: {message})" for message in warnings[-1:]))
    if calls := as_texts(reply.get("calls", [])):
        error.add_note("\n  ".join(["The calls in R:", *calls]))
    raise error


def advice_on(package: str) -> str:
    return f'In R, run install.packages("{package}"). On Debian: apt-get install r-cran-{package.lower()}'


def _rscript() -> str:
    rscript = shutil.which("Rscript")
    if rscript is None:
        raise NotInstalled("Rscript is not on the PATH. Install R. On Debian: apt-get install r-base-core")
    return rscript


def _settings() -> dict[str, Any]:
    """What a running R was started with. If any of it changes, or Python forks, another R is needed."""
    of_r = {name: os.environ[name] for name in os.environ if name.startswith("R_")}
    return {"pid": os.getpid(), "path": os.environ.get("PATH"), **of_r}


_shared: RProcess | None = None
_starting = threading.RLock()


def shared() -> RProcess:
    """This process's R, which is started if it is not running."""
    global _shared
    with _starting:
        if _shared is None or _shared.settings != _settings() or not _shared.is_running:
            stop_shared()
            _shared = RProcess()
        return _shared


def late_loads() -> int:
    return _shared.late_loads if _shared else 0


@atexit.register
def stop_shared() -> None:
    global _shared
    with _starting:
        if _shared and _shared.settings["pid"] == os.getpid() and _shared.is_running:
            _shared.stop()
        _shared = None
