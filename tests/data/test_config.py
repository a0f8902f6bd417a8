import pytest
import yaml
from data_support import data_config

from l2o import InputError, cli
from l2o.config import compose
from l2o.data.scenarios import load_scenarios
from l2o.keys import parse_duration


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("48h", 172800), ("20min", 1200), ("90s", 90), ("1h30min", 5400), ("0.5 H", 1800), (7, 7)],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "soon", "0s", "-5s", "nan", "inf", "5 parsecs", None, True])
def test_bad_durations(text):
    with pytest.raises(InputError, match="budget="):
        parse_duration(text)


@pytest.mark.parametrize(
    "path", ["my data (old)/é", "a,b", "a=b", "it's", "2024_01", "007", "~/x", r"C:\data\uc"]
)
def test_any_path_can_be_given_unquoted(path):
    assert data_config(f"data.dir={path}").dir == path


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("budgett=1h", "did you mean budget"),
        ("+budgett=1h", "did you mean budget"),
        ("root=here", "did you mean data.root"),
        ("data=orlib300", "choose one of .*orlib200"),
        ("budget", "KEY=VALUE"),
        ("seed=${nothing}", "nothing"),
        ("data.train.outages=[0,", "close the list"),
    ],
)
def test_wrong_keys(override, message):
    with pytest.raises(InputError, match=message):
        compose("train", [override])


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("data.units=many", "data.units=many: expected a whole number"),
        ("data.test.outages=5", "data.test.outages=5: expected .* from 0 to 1"),
        ("data.train.outages=[0.2,0.1]", "data.train.outages"),
        ("data.train.price_factor=1.2", "data.train.repriced"),
        ("data.formulation=paper", "one of classic, pglib"),
        ("data=orlib200", "set data.root"),
        ("data=fleet", "set data.fleet"),
        ("data=folder", "set data.folder"),
    ],
)
def test_wrong_values(override, message):
    with pytest.raises(InputError, match=message):
        load_scenarios(data_config(override))


@pytest.mark.parametrize("command", ["train", "evaluate"])
@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("--multirun seed=1,2", "l2o sweep"),
        ("seed=1,2 -m", "l2o sweep"),
        ("--cfg job", "--show-config"),
        ("--cfg=job", "--show-config"),
    ],
)
def test_hydras_flags_are_refused_with_what_to_use(command, words, advice, capsys):
    with pytest.raises(SystemExit) as ending:
        cli.main([command, *words.split()])
    assert ending.value.code == 2 and advice in capsys.readouterr().err


@pytest.mark.parametrize("command", ["train", "evaluate"])
def test_the_settings_can_be_shown_without_running(command, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli.main([command, "data=orlib200", "--show-config", "seed=3"])
    shown = yaml.safe_load(capsys.readouterr().out)
    assert (shown["seed"], shown["data"]["name"]) == (3, "orlib200")
    assert not list(tmp_path.iterdir())
