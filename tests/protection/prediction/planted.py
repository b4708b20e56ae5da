"""Releases in which a protected value leaks in a known way, and clean ones."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from sdcaudit.audit.stage import Run
from sdcaudit.audit.stages.hidden_values import predict_hidden_values
from sdcaudit.files.source import open_source
from sdcaudit.plan.plan import Plan
from sdcaudit.release.making import build_release
from sdcaudit.release.prepare import prepare_study
from sdcaudit.results import no_progress

RECORDS = 1_000
PLAN = {"design": {"weight": "w", "stratum": "stratum", "psu": "psu"}, "risk": {"keys": ["age", "sex", "edu"]}}
BLANKS = {"protection": {"k": 2, "strict": True, "importance": ["age", "sex"]}}
FINER = {"protection": {"k": 2, "strict": True, "keep": ["sex", "edu"], "importance": ["age"]}}
BANDS = {"risk": None, "protection": {"recode": {"age": [18, 30, 40, 50, 60]}}}
RAKED = BLANKS | {"weighting": {"rake": ["sex", "edu"]}}
REPLICATES = "the replicate weights"
UNRELATED = np.random.default_rng(99).integers(6, size=RECORDS)


@dataclass(frozen=True)
class Case:
    """A plan, and the columns that are planted in the survey. `source` is what leaks, if anything does."""

    plan: dict
    source: str | None = None
    columns: dict[str, Callable] = field(default_factory=dict)
    rakes_on_truth: bool = False


CASES = {
    "Fay replicates, raked on true values": Case(RAKED, REPLICATES, rakes_on_truth=True),
    "Bootstrap replicates, raked on true values": Case(
        RAKED | {"replication": {"method": "bootstrap", "replicates": 50}}, REPLICATES, rakes_on_truth=True
    ),
    "The weight holds a factor by education": Case(BLANKS, "w", {"w": lambda d: 50 + d.psu * 7.3 + d.edu * 1.01}),
    "A base weight beside such a weight": Case(
        BLANKS, "base", {"base": lambda d: d.w, "w": lambda d: d.w * (1 + np.sin(d.edu) / 20)}
    ),
    "Age in bands; the years of birth and of interview": Case(BANDS, "born", {"born": lambda d: d.year - d.age}),
    "A top-coded total beside its parts": Case(
        {"risk": None, "protection": {"top_code": {"total": 120_000}}}, "pay", {"total": lambda d: d.pay + d.gifts}
    ),
    "A top-coded income, often 0, beside the income per head": Case(
        {"risk": None, "protection": {"top_code": {"pay": 70_000}}},
        "per_head",
        {"pay": lambda d: d.pay.round(-3) * (d.age > 25), "per_head": lambda d: d.pay / d.edu},
    ),
    "PRAM; two columns that cross to the true value": Case(
        {"risk": None, "protection": {"pram": ["edu"]}},
        "second",
        {"first": lambda d: d.year % 6, "second": lambda d: (d.edu + d.year) % 6, "year": lambda d: 0},
    ),
    "The weight holds a factor by course, a finer form of education": Case(
        FINER,
        "w",
        {"course": lambda d: d.edu * 10 + UNRELATED % 3, "w": lambda d: 50 + d.psu % 3 * 7.3 + d.course * 0.1},
    ),
    "Blanks in a finer form of age": Case(FINER, None, {"half_years": lambda d: d.age * 2 + UNRELATED % 2}),
    "Fay replicates, raked as released": Case(RAKED),
    "Blind replicates, raked as released": Case(RAKED | {"masking": {"method": "blind"}}),
    "Age in bands; age in months": Case(BANDS, None, {"months": lambda d: d.age * 12 + d.year % 12}),
    "PRAM and microaggregation alone": Case({"risk": None, "protection": {"pram": ["edu"], "microaggregate": ["pay"]}}),
}


def survey(seed):
    rng, rows = np.random.default_rng(seed), np.arange(RECORDS)
    codes = {"age": (18, 70), "sex": (1, 3), "edu": (1, 7), "year": (2000, 2024)}
    columns = {"stratum": rows * 10 // RECORDS, "psu": rows * 20 // RECORDS, "w": rng.uniform(50, 90, RECORDS)}
    columns |= {name: rng.integers(*limits, RECORDS) for name, limits in codes.items()}
    return pd.DataFrame(columns | {name: rng.lognormal(10, 1, RECORDS).round() for name in ("pay", "gifts")})


def attacked(case, seed):
    """Return the study of a case's release, with what the intruder predicts."""
    plan = Plan.from_dict(PLAN | case.plan)
    study = prepare_study(open_source(survey(seed).assign(**case.columns)), plan, seed, no_progress)
    if case.rakes_on_truth:
        study = replace(study, weighting=(study.data, plan.weighting))
    return predict_hidden_values(Run(plan), study, build_release(study, plan, seed, no_progress))
