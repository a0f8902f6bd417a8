"""The evaluation keys, checked before any work starts."""

from omegaconf import DictConfig

from l2o.errors import InputError
from l2o.keys import Keys
from l2o.models.heads import HEADS
from l2o.training.settings import CommonSettings

PLAIN_METHODS = ("auto", "recovery", "combination", "rmp", "milp")
MODEL_METHODS = ("learned", "fast-fix", "auto+model")
_NAME = "FILE.py:NAME or package.module:NAME"


class EvaluationSettings(CommonSettings):
    """An experiment with one `gap` or one `time_limit` has it as the only item of the list."""

    def __init__(self, cfg: DictConfig) -> None:
        super().__init__(keys := Keys.of(cfg))
        self.experiment: str = cfg.experiment
        self.instances = keys.integer("instances", 1, 100_000)
        self.split = keys.choice("split", ("test", "validation"))
        self.output, self.records = keys.folder("output"), keys.folder("records")
        self.keep_files = keys.flag("keep_files")

        methods = keys.each(Keys.choice, "methods", PLAIN_METHODS + MODEL_METHODS)
        self.methods = methods or ["fast-fix"]
        self.gaps = sorted(keys.each(Keys.gap, "gaps" if "gaps" in cfg else "gap"), reverse=True)
        self.limits = sorted(
            keys.each(Keys.duration, "limits" if "limits" in cfg else "time_limit")
        )
        self.thresholds = sorted(keys.each(Keys.number, "thresholds", 0.5, 1, optional=True))
        self.repairs = keys.each(Keys.flag, "repair")
        self.solver = keys.optional(Keys.choice, "solver", ("highs",))
        self.controls = keys.flag("controls")
        self.start_prices = keys.optional(Keys.choice, "start_prices", ("merit", "lp"))

        fit, reference = keys.section("fit"), keys.section("reference")
        self.needs_models = any(method in MODEL_METHODS for method in self.methods)
        self.checkpoints = keys.each(Keys.folder, "checkpoint", optional=True)
        self.predictors = keys.each(Keys.text, "predictor", _NAME, optional=True)
        self.network = keys.optional(Keys.text, "network", _NAME)
        self.models = keys.each(Keys.choice, "models", HEADS)
        self.budget = keys.optional(Keys.duration, "budget")
        self.budgets = sorted(keys.each(Keys.duration, "budgets", optional=True))
        self.fit_time_limit = fit.optional(Keys.duration, "time_limit")
        self.fit_dir = fit.folder("dir")
        self.reference_gap = reference.gap("gap")
        self.reference_time_limit = reference.duration("time_limit")
        self.reference_dir = reference.folder("dir")
        self._check_combination(keys)

    def _check_combination(self, keys: Keys) -> None:
        name = self.experiment
        for key, values in (("gap", self.gaps), ("time_limit", self.limits)):
            if key in keys.values and len(values) > 1:
                keys.refuse(key, "one value, not a list")
        if name == "tradeoff" and not self.thresholds:
            keys.refuse("thresholds", "a list such as [0.9,0.99]")
        if name != "tradeoff" and len(self.repairs) > 1:
            keys.refuse("repair", "true or false; experiment=tradeoff compares the two")
        if "gaps" in keys.values and "fast-fix" in self.methods:
            raise InputError(
                f"experiment={name}: fast-fix proves no gap; try experiment=time_limit"
            )
        if name in ("budget", "architecture") and not self.needs_models:
            keys.refuse("methods", "one that uses a model: learned or auto+model")
