"""How often the search for the worst analyses finds a planted fault, and how often it raises a false alarm.

Run it with `python -m benchmarks.worst_analyses`. It writes reports/worst_analyses.md.
"""

from pathlib import Path

import numpy as np

from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks.analyses import WORST_FAMILY
from sdcaudit.audit.checks.precision import SE_BIAS, SE_ERROR
from sdcaudit.plan.plan import Plan
from sdcaudit.precision.result import PrecisionResult
from sdcaudit.precision.selection.steered import SteeredColumns
from sdcaudit.precision.variances.estimators import ReplicateEstimator
from tests.precision.two_cycles import FAULTS, comparison_of, planted, true_replicates, two_cycles

PLAN = Plan.from_dict({"format_version": 2, "design": {"weight": "weight", "stratum": "stratum", "psu": "psu"}})
DRAWS = 40
SURVEYS = [(8, 4), (8, 16), (30, 4), (30, 16)]
SOUND = {
    "Fay": ("fay", None),
    "BRR": ("brr", None),
    "Stratified jackknife": ("jkn", None),
    "Bootstrap, 30 replicates": ("bootstrap", 30),
    "Bootstrap, 200 replicates": ("bootstrap", 200),
}
REPORT = """\
# The search for the worst analyses

Each of {draws} generated surveys has two cycles, and the cycle is constant within strata. A stratum has two PSUs of 40
records. The outcomes are correlated and cluster in PSUs. The table gives the share of surveys in which the check
`worst_family` fails, at the default limit of {limit:.0%}. In brackets is the share in which it, `se_bias` or
`se_error` fails, and so the audit. See [the method](../docs/methods/analyses.md).

{table}

The first rows are replicates of the true design, so a failure there is a false alarm. The last three are faults
planted in Fay replicates:

- *Cycles move together*: the standard errors of differences between the cycles are halved.
- *One cycle too calm*: the standard errors in one cycle are 0.6 of the truth.
- *Clusters ignored*: the records' factors are shuffled.

Rebuild with `python -m benchmarks.worst_analyses`.
"""


def fails(precision: PrecisionResult) -> list[bool]:
    """Say whether the check on the worst family fails, and whether any check on the standard errors does."""
    found = Assessment(None, precision)
    rulings = (
        rule.judge(found, getattr(PLAN.policy, rule.threshold) * rule.times, PLAN)
        for rule in (WORST_FAMILY, SE_BIAS, SE_ERROR)
    )
    failed = [ruling is not None and ruling[0] == "fail" for ruling in rulings]
    return [failed[0], any(failed)]


def failures(n_strata: int, n_outcomes: int) -> np.ndarray:
    """Return the shares of draws that fail, for each sound method and then each fault."""
    failed = []
    for seed in range(1000, 1000 + DRAWS):
        rng = np.random.default_rng(seed)
        data, design = two_cycles(rng, n_strata=n_strata, n_outcomes=n_outcomes, size=40)
        comparison = comparison_of(data, design)
        sets = [true_replicates(design, rng, *method) for method in SOUND.values()]
        sets += [planted(data, design, rng, fault) for fault in FAULTS]
        failed.append([fails(comparison.compare(ReplicateEstimator(each), SteeredColumns())) for each in sets])
    return np.mean(failed, axis=0)


def main() -> None:
    limit = PLAN.policy.max_se_bias * WORST_FAMILY.times
    shares = np.swapaxes([failures(*survey) for survey in SURVEYS], 0, 1)
    rows = [["Replicates", *(f"{strata} strata, {outcomes} outcomes" for strata, outcomes in SURVEYS)]]
    rows += [["---"] * len(rows[0])]
    names = [*SOUND, *map(str.capitalize, FAULTS)]
    rows += [
        [name, *("{:.0%} ({:.0%})".format(*pair) for pair in row)] for name, row in zip(names, shares, strict=True)
    ]
    text = REPORT.format(draws=DRAWS, limit=limit, table="\n".join(f"| {' | '.join(row)} |" for row in rows))
    (Path(__file__).parents[1] / "reports" / "worst_analyses.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
