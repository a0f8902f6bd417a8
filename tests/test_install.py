"""The wheel, installed in a new environment outside the checkout.

That environment compiles the kernels afresh, so this runs only when asked:

    L2O_TEST_INSTALL=wheel pytest tests/test_install.py     # or =git, for the last commit
"""

import json
import os
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[1]
SOURCE = os.environ.get("L2O_TEST_INSTALL")
TINY = ["data.units=20", "data.hours=12", "data.gap=0.1", "workers=1"]
WHERE = "import l2o, l2o.config as c; print(l2o.__file__); print(c.config_folder())"


def build_wheel(folder):
    """From a copy, so that nothing stale in the checkout's build/ can reach the wheel."""
    source = folder / "source"
    for name in ("l2o", "configs"):
        shutil.copytree(CHECKOUT / name, source / name, ignore=shutil.ignore_patterns("__py*"))
    for name in ("pyproject.toml", "setup.py", "MANIFEST.in", "README.md"):
        if (CHECKOUT / name).exists():
            shutil.copy(CHECKOUT / name, source)
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, source]
    subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
    shutil.rmtree(source)
    (wheel,) = folder.glob("*.whl")
    return wheel


@pytest.mark.skipif(SOURCE is None, reason="set L2O_TEST_INSTALL=wheel or git")
def test_train_solve_and_evaluate_from_an_installed_copy(tmp_path):
    home, work = tmp_path / "environment", tmp_path / "work"
    work.mkdir()
    venv.create(home)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(program, *words):
        command = [home / "bin" / program, *words]
        options = {"cwd": work, "env": environment, "stdout": subprocess.PIPE, "text": True}
        return subprocess.run(command, check=True, **options).stdout

    # Folders listed in a .pth file are importable, but their own .pth files are not followed:
    # this borrows the dependencies, and not the editable install of the checkout.
    (packages,) = home.glob("lib/python*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    with pytest.raises(subprocess.CalledProcessError):
        run("python", "-c", "import l2o")
    source = f"git+{CHECKOUT.as_uri()}" if SOURCE == "git" else build_wheel(tmp_path)
    flags = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    run("python", "-m", "pip", "install", *flags, source)
    module, configs = map(Path, run("python", "-c", WHERE).splitlines())
    assert module.is_relative_to(packages) and configs.is_relative_to(packages)
    assert list(configs.glob("sweep/*.yaml"))

    run("l2o", "train", *TINY, "budget=1s", "fit.max_epochs=2", "checkpoint=model")
    keys = [
        "checkpoint=model",
        "instances=1",
        "reference.gap=0.05",
        "methods=[auto,learned]",
        "gaps=0.05",
    ]
    run("l2o", "evaluate", *TINY, *keys, "keep_files=true", "output=study")
    assert "Gap against time" in (work / "study/report.html").read_text()
    day = "study/files/day-000.json"
    run("l2o", "solve", day, "--model", "model", "--gap", "0.05", "--output", "solution.json")
    assert json.loads((work / "solution.json").read_text())["status"] == "optimal"
    run("l2o", "check", day, "solution.json")
