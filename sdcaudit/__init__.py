"""Find out what a survey file's replicate weights give away, mask them, and price the masking.

The names in `__all__` are the public API. The modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sdcaudit.errors import Cancelled, DataError, SdcauditError, UsageError
from sdcaudit.version import __version__ as __version__

if TYPE_CHECKING:
    from sdcaudit.api import (
        attack_weights,
        audit_release,
        draft_plan,
        expand_population,
        mask_design,
        measure_precision,
        measure_risk,
        protect_keys,
        run_demo,
        survey_design,
        tune_masking,
        verify_release,
    )
    from sdcaudit.demo.survey import synthetic_survey
    from sdcaudit.design import Design, Replicates
    from sdcaudit.masking.combining.table import combine_strata
    from sdcaudit.plan.plan import Plan
    from sdcaudit.plan.plan_file import load_plan
    from sdcaudit.precision.estimate import estimate
    from sdcaudit.report.result import Result
    from sdcaudit.workspace import Workspace

__all__ = [
    "Cancelled",
    "DataError",
    "Design",
    "Plan",
    "Replicates",
    "Result",
    "SdcauditError",
    "UsageError",
    "Workspace",
    "attack_weights",
    "audit_release",
    "combine_strata",
    "draft_plan",
    "estimate",
    "expand_population",
    "load_plan",
    "mask_design",
    "measure_precision",
    "measure_risk",
    "protect_keys",
    "run_demo",
    "survey_design",
    "synthetic_survey",
    "tune_masking",
    "verify_release",
]

# Names load on first use, so that the command line's help starts without the numeric libraries.
_MODULES = {
    "Design": "design",
    "Plan": "plan.plan",
    "Replicates": "design",
    "Result": "report.result",
    "Workspace": "workspace",
    "combine_strata": "masking.combining.table",
    "estimate": "precision.estimate",
    "load_plan": "plan.plan_file",
    "synthetic_survey": "demo.survey",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'sdcaudit' has no attribute {name!r}")
    return getattr(import_module(f"sdcaudit.{_MODULES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
