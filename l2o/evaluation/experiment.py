"""One experiment from its settings to its report."""

import platform
import statistics
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.metadata import version

from omegaconf import DictConfig, OmegaConf
from rich.console import Console

from l2o.config import compose
from l2o.data.scenarios import load_scenarios
from l2o.errors import InputError
from l2o.evaluation.checkpoints import gather_models
from l2o.evaluation.findings import Findings
from l2o.evaluation.predictions import model_table, prediction_charts
from l2o.evaluation.report import write_report
from l2o.evaluation.runner import Runner
from l2o.evaluation.settings import EvaluationSettings
from l2o.evaluation.study import Study
from l2o.evaluation.tables import measurement_table, print_table, write_csv
from l2o.evaluation.time_limit import time_limit
from l2o.evaluation.time_to_gap import time_to_gap
from l2o.evaluation.tradeoff import tradeoff
from l2o.runtime.progress import say
from l2o.training.tracking import tracked_run

_EXPERIMENTS: dict[str, Callable[[Study], Findings]] = {
    "time_to_gap": time_to_gap,
    "time_limit": time_limit,
    "tradeoff": tradeoff,
    "budget": time_to_gap,
    "architecture": time_to_gap,
}


def evaluate(overrides: Sequence[str]) -> Findings:
    """Run the experiment that these KEY=VALUE settings describe, and write its report."""
    cfg = compose("evaluate", overrides)
    settings = EvaluationSettings(cfg)
    scenarios = load_scenarios(cfg.data)
    seed = settings.seed if cfg.data.seed is None else cfg.data.seed
    days = [scenarios.day(settings.split, index, seed) for index in range(settings.instances)]
    if settings.keep_files and scenarios.base.formulation == "pypsa":
        raise InputError("keep_files=true: the days of a PyPSA network have no JSON form")
    models = gather_models(cfg, settings, scenarios, overrides)
    settings.output.mkdir(parents=True, exist_ok=True)
    instances = [day.instance for day in days]
    with Runner(instances, settings.workers, settings.cluster) as runner:
        study = Study(settings, days, models, runner)
        findings = _EXPERIMENTS[settings.experiment](study)
    findings = replace(
        findings,
        tables=[*findings.tables, *([model_table(study)] if models else [])],
        charts=[*findings.charts, *prediction_charts(study)],
    )
    _publish(cfg, study, findings)
    say(f"Wrote results.csv and report.html in {settings.output}")
    return findings


def _publish(cfg: DictConfig, study: Study, findings: Findings) -> None:
    output, results = study.settings.output, measurement_table(findings.measurements)
    write_csv(output / "results.csv", results)
    for table in findings.tables:
        print_table(table, Console())
        write_csv(output / f"summary-{table.name}.csv", table)
    write_report(
        output / "report.html",
        findings.title,
        _facts(cfg, study),
        findings.tables,
        findings.charts,
        OmegaConf.to_yaml(cfg),
    )
    with tracked_run(cfg, output, "evaluate") as tracker:
        for table in (*findings.tables, results):
            tracker.log_table(table.name, *table.flat())


def _facts(cfg: DictConfig, study: Study) -> dict[str, str]:
    settings, first = study.settings, study.days[0].instance
    proved = [result.gap for result in study.references if result.gap is not None]
    quality = "none has a proved gap"
    if proved:
        quality = f"proved gap {statistics.median(proved):.3%} (median), {max(proved):.3%} (worst)"
    where = settings.cluster or f"{platform.system()} {platform.machine()}"
    facts = {
        "data": f"{cfg.data.name}: {len(first.fleet):,} units, {first.periods} hours, "
        f"{len(study.days)} {settings.split} days",
        "references": f"{len(study.optimal)} schedules; {quality}",
        "solves": f"one core each, on {where}; every schedule passed the check",
        "software": f"l2o {version('l2o')}, HiGHS {version('highspy')}",
    }
    control = "a control: each unit answers the merit-order prices"
    return facts | {
        f"model {model.label}": control if model.kind == "untrained" else str(model.folder)
        for model in study.models
    }
