"""Helper processes that never outlive their parent.

They are plain subprocesses rather than `multiprocessing` ones, which would import the user's
script again and so need a `__main__` guard.
"""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

_PARENT_VARIABLE = "L2O_PARENT"
_PR_SET_PDEATHSIG = 1
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def start_child(module: str) -> subprocess.Popen[bytes]:
    """Run a module with pipes on its standard input and output, out of Ctrl-C's reach."""
    search_path = [str(Path(__file__).resolve().parents[2]), *filter(None, sys.path)]
    environment = {"PYTHONPATH": os.pathsep.join(search_path), _PARENT_VARIABLE: str(os.getpid())}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | _ONE_THREAD | environment,
        process_group=0 if os.name == "posix" else None,
    )


def die_with_parent() -> None:
    """Call first thing in a child."""
    parent = int(os.environ.pop(_PARENT_VARIABLE, os.getppid()))
    if sys.platform == "linux":  # works even while the child is paused
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
