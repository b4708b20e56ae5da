"""The tables, tests and models that an agency lists in its plan, such as "smoker by region * sex"."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import find_column
from sdcaudit.errors import DataError, SdcauditError, UsageError
from sdcaudit.estimation.domains import Domain, crossed_domains, make_domains
from sdcaudit.estimation.formula import split_outside
from sdcaudit.estimation.imputations import Draws
from sdcaudit.estimation.scores import evaluate
from sdcaudit.estimation.statistics import REGRESSIONS, Statistic, each_draw, parse_statistics
from sdcaudit.estimation.terms import TermReader

AnalysisKind = Literal["table", "test", "model"]

_FORMS = {
    "table": '"smoker by region" or "median(income) by region * sex"',
    "test": '"smoker by year" or "median(income) by sex"',
    "model": '"linear(income ~ age + factor(region))" or "logistic(smoker = 1 ~ age) by sex"',
}
_BY = re.compile(r"`[^`]*`|\s(by)\s", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Analysis:
    """The `statistics` of one entry of the plan, and the `domains` of the columns `by`, or else the whole sample.

    A table shows each statistic in each domain. A test asks whether they differ between the domains. A model is a
    regression, whose coefficients are tested against 0.
    """

    kind: AnalysisKind
    text: str
    statistics: list[Statistic]
    domains: list[Domain]
    by: Sequence[str] = ()

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*(name for statistic in self.statistics for name in statistic.columns), *self.by]))


def parse_analysis(
    data: pd.DataFrame, kind: AnalysisKind, text: str, *, codes: Collection[str] = (), draws: Draws | None = None
) -> Analysis:
    """Read "STATISTIC by COLUMN * COLUMN". A bare column gives its mean, or proportions if it is among the `codes`."""
    by = next((match for match in _BY.finditer(text) if match[1]), None)
    subject, columns = (text[: by.start()], split_outside(text[by.end() :], "*")) if by else (text, [])
    if kind == "model" and not re.match(rf"\s*({'|'.join(REGRESSIONS)})\s*\(", subject, re.IGNORECASE):
        subject = f"linear({subject})"
    try:
        statistics = parse_statistics(data, statistics=[subject.strip()], codes=codes, draws=draws)
        if kind == "test" and _is_flag(data, statistics):
            statistics = parse_statistics(data, variables=statistics[0].columns, codes=statistics[0].columns)
        names = [find_column(data.columns, name.strip("`")) for name in columns]
        domains = crossed_domains(TermReader(data), names) if names else make_domains(data, ())
    except SdcauditError as error:
        raise type(error)(f"In the {kind} {text!r}: {error.cause}", error.remedy) from None
    is_model = any(statistic.kind in REGRESSIONS for statistic in statistics)
    if not statistics or is_model != (kind == "model") or (kind == "test" and not names):
        raise UsageError(f"The {kind} {text!r} cannot be read.", f"Write it like {_FORMS[kind]}.")
    if kind == "test" and len(domains) < 2:
        raise DataError(f"The test {text!r} has only one group.", "Name a column with two values or more.")
    return Analysis(kind, text, statistics, domains, names)


def _is_flag(data: pd.DataFrame, statistics: list[Statistic]) -> bool:
    """Whether this is the mean of a column with two values, which a test treats as a table with two categories."""
    terms = [each.terms[0] for each in statistics if each.kind == "mean" and each.terms[0].level is None]
    return len(terms) == 1 and terms[0].column in data and data[terms[0].column].nunique() == 2


def analysis_scores(
    data: pd.DataFrame, weight: FloatArray, analyses: Sequence[Analysis], draws: Draws | None = None
) -> Iterator[tuple[FloatArray, int]]:
    """Yield the linearized score of each figure, a value per record, and the number of records that it rests on.

    Replicates that give the weighted totals of these scores their design covariance reproduce the analyses.
    """
    for analysis in analyses:
        drawn = [each for statistic in analysis.statistics for each in each_draw(statistic, draws or {})]
        for batch in evaluate(data, weight, drawn, analysis.domains):
            own = weight[batch.rows]
            for weighted, n in zip(batch.scores, batch.n, strict=True):
                if weighted.any():
                    scores = np.zeros(len(weight))
                    scores[batch.rows] = np.divide(weighted, own, out=np.zeros(len(own)), where=own != 0)
                    yield scores, int(n)
