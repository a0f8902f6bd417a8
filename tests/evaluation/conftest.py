import pytest

from l2o.evaluation.experiment import evaluate


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("evaluation")


@pytest.fixture(scope="session")
def tiny(home):
    """Keys for two days of a small fleet, with everything kept under `home`."""
    return [
        *("data.units=20", "data.hours=12", "data.gap=0.1", "budget=1s"),
        *("instances=2", "workers=1", "models=knn", "controls=false", "wandb.mode=disabled"),
        f"data.dir={home / 'dataset'}",
        f"fit.dir={home / 'checkpoints'}",
        "reference.gap=0.02",
        f"reference.dir={home / 'references'}",
        f"records={home / 'records'}",
    ]


@pytest.fixture(scope="session")
def time_to_gap_keys(home, tiny):
    keys = ["methods=[recovery,learned,auto]", "gaps=[0.05,0.005]", "time_limit=0.5s"]
    return [*tiny, *keys, f"output={home / 'time_to_gap'}"]


@pytest.fixture(scope="session")
def time_to_gap(home, time_to_gap_keys):
    """The output of a run that was given no checkpoint, and so trained its own."""
    evaluate([*time_to_gap_keys, "keep_files=true", "wandb.mode=offline"])
    return home / "time_to_gap"


@pytest.fixture(scope="session")
def checkpoint(home, time_to_gap):
    (folder,) = (home / "checkpoints").glob("*-knn-1s-*")
    return folder
