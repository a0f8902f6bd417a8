"""The one way to run a function in another process, which never outlives this one.

It is a plain subprocess, as `multiprocessing` would import the user's script again and so need a
`__main__` guard. `sys.executable` may be a launcher, and the function may start programs of its
own, so signals go to the whole family and never to one process.
"""

import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from l2o.errors import SolverError
from l2o.runtime.clock import POLL_SECONDS, Clock
from l2o.runtime.serving import PROGRESS

_POSIX = os.name == "posix"
_PROGRAM = "from l2o.runtime.serving import serve; serve()"
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# A child that is paused, or in a solver that holds the interpreter lock, cannot notice that we
# were killed. This shell can: its input closes. $1 is the child's group, and $2 its scratch folder.
_GUARD = 'trap "" HUP INT TERM; read line; kill -s KILL -- "-$1"; [ -z "$2" ] || rm -rf -- "$2"'


class Child:
    """One call at a time. A process starts with the first call, and with the next after it ends.

    With `scratch`, its temporary files go in a folder that ends with it. Its numerical libraries
    keep to one thread unless it is `threaded`.
    """

    def __init__(self, name: str, scratch: bool = False, threaded: bool = False) -> None:
        self.running = self.busy = self._paused = False
        self._name, self._scratch, self._limits = name, scratch, {} if threaded else _ONE_THREAD
        self._cleanup = ExitStack()

    def begin(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Call an importable function, abandoning any call that is under way."""
        request = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
        if self.busy:
            self.close()
        if not self.running:
            try:
                self._start()
            except OSError as error:
                self.close()
                raise SolverError(f"{self._name} could not be started: {error}") from error
        self._requests.put(request)
        self.busy = True

    def receive(self, seconds: float) -> Any:
        """What the function next passes to `serving.tell`, or returns. None after `seconds`.

        Raises what the function raises, or SolverError if the process has died.
        """
        try:
            reply = self._replies.get(timeout=seconds)
        except queue.Empty:
            return None
        if reply is None:
            with suppress(subprocess.TimeoutExpired):  # a launcher passes the status on
                self._process.wait(0.2)
            self.close()
            status = self._process.returncode
            cause = "was killed, perhaps for want of memory" if status in (-9, 137) else "died"
            raise SolverError(f"{self._name} {cause} (status {status})")
        self.busy = reply[0] == PROGRESS
        value, error = pickle.loads(reply[1])
        if error is not None:
            raise error
        return value

    def call(
        self, function: Callable[..., Any], *arguments: Any, stop: threading.Event | None = None
    ) -> Any:
        """Wait for what the function returns, or raise OutOfTime once `stop` is set."""
        clock = Clock(stop=stop)
        clock.check()
        self.begin(function, *arguments)
        while self.busy:
            clock.check()
            answer = self.receive(POLL_SECONDS)
        return answer

    def pause(self) -> None:
        if self.busy and not self._paused:
            self._signal("SIGSTOP", "suspend")
            self._paused = True

    def resume(self) -> None:
        if self._paused:
            self._signal("SIGCONT", "resume")
            self._paused = False

    def interrupt(self) -> bool:
        """Do what Ctrl-C would. Returns whether this system can."""
        if _POSIX:
            self._signal("SIGINT", "")
        return _POSIX

    def close(self) -> None:
        self.running = self.busy = self._paused = False
        self._cleanup.close()

    def _start(self) -> None:
        search_path = [Path(__file__).resolve().parents[2], *filter(None, sys.path)]
        environment = self._limits | {"PYTHONPATH": os.pathsep.join(map(str, search_path))}
        folder = ""
        if self._scratch:
            folder = environment["TMPDIR"] = tempfile.mkdtemp(prefix="l2o-")
            self._cleanup.callback(shutil.rmtree, folder, ignore_errors=True)
        command = [sys.executable, "-P", "-c", _PROGRAM, self._name]  # the name is for `ps`
        self._process = self._spawn(command, stdout=subprocess.PIPE, env=os.environ | environment)
        if _POSIX:
            guard = ["/bin/sh", "-c", _GUARD, "l2o-guard", str(self._process.pid), folder]
            self._spawn(guard, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self._requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._replies: queue.SimpleQueue[tuple[str, bytes] | None] = queue.SimpleQueue()
        courier = threading.Thread(target=self._carry, daemon=True)
        courier.start()
        self._cleanup.callback(courier.join)
        self._cleanup.callback(self._requests.put, None)
        self._cleanup.callback(self._signal, "SIGKILL", "kill")
        self.running = True

    def _spawn(self, command: list[str], **options: Any) -> subprocess.Popen[bytes]:
        """Start a process in a group of its own, which Ctrl-C does not reach."""
        process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            process_group=0 if _POSIX else None,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            **options,
        )
        self._cleanup.callback(_reap, process)
        return process

    def _signal(self, posix_signal: str, windows_action: str) -> None:
        if _POSIX:
            with suppress(ProcessLookupError, PermissionError):  # they have all ended
                os.killpg(self._process.pid, getattr(signal, posix_signal))
            return
        import psutil

        with suppress(psutil.NoSuchProcess):
            head = psutil.Process(self._process.pid)
            for member in [head, *head.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    getattr(member, windows_action)()

    def _carry(self) -> None:
        """Do the blocking reads and writes, so that the caller's thread never has to."""
        to_child, from_child = self._process.stdin, self._process.stdout
        assert to_child and from_child
        try:
            while request := self._requests.get():
                pickle.dump(request, to_child)
                to_child.flush()
                while (reply := pickle.load(from_child))[0] == PROGRESS:
                    self._replies.put(reply)
                self._replies.put(reply)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._replies.put(None)


def _reap(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    with suppress(OSError), process:  # closes its pipes
        pass
    process.wait()
