import os
import shlex
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest
from data_support import has_ended, wait_until

from l2o import SolverError
from l2o.runtime.child import Child


@pytest.fixture(params=["interpreter", "launcher"])
def python(request, tmp_path):
    """A launcher stays between us and the interpreter, as a virtual environment's on Windows."""
    if request.param == "interpreter":
        return sys.executable
    launcher = tmp_path / "python"
    launcher.write_text(f'#!/bin/sh\n{shlex.quote(sys.executable)} "$@"\nexit $?\n')
    launcher.chmod(0o755)
    return str(launcher)


def test_pausing_and_closing_reach_the_process_that_does_the_work(python, monkeypatch):
    monkeypatch.setattr(sys, "executable", python)
    with closing(Child("a test")) as child:
        child.begin(os.getpid)
        real = psutil.Process(child.receive(60))
        child.begin(time.sleep, 600)
        child.pause()
        wait_until(lambda: real.status() == psutil.STATUS_STOPPED, 10)
        child.resume()
        wait_until(lambda: real.status() != psutil.STATUS_STOPPED, 10)
        assert child.receive(0.3) is None and child.busy
        child.pause()
    wait_until(lambda: has_ended(real), 10)


def test_a_death_is_an_error_and_the_next_call_gets_a_new_process(python, monkeypatch):
    monkeypatch.setattr(sys, "executable", python)
    with closing(Child("a test")) as child:
        child.begin(os._exit, 7)
        with pytest.raises(SolverError, match=r"a test died \(status 7\)"):
            child.receive(60)
        child.begin(abs, -2)
        assert child.receive(60) == 2


def test_a_process_that_cannot_start_is_an_error(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with pytest.raises(SolverError, match="a test could not be started"):
        Child("a test").begin(abs, 1)


@pytest.mark.parametrize("state", ["child.pause()", "pass"])
def test_a_child_that_cannot_look_up_from_its_work_still_dies_with_us(python, state):
    code = f"""if True:
        import os, re, sys, time
        from l2o.runtime.child import Child
        sys.executable, child = {python!r}, Child("a test")
        child.begin(os.getpid)
        pid = child.receive(60)
        child.begin(re.match, "(a+)+b", 99 * "a")  # never lets go of the interpreter lock
        child.receive(0.2)
        {state}
        print(pid, flush=True)
        time.sleep(600)
    """
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        real = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    wait_until(lambda: has_ended(real), 10)
