"""Statistics as users write them, such as mean(income) or quantile(income, 0.9)."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.columns import Names, as_numbers, find_column, find_columns, label_text
from sdcaudit.columns.meaning import Meaning
from sdcaudit.errors import DataError, UsageError, listing, nearest
from sdcaudit.estimation.formula import Program, is_arithmetic, parse_formula, split_call, split_outside
from sdcaudit.estimation.imputations import Draws, by_draw
from sdcaudit.estimation.terms import LARGEST_VALUE, Term, TermReader, is_categorical

MAX_LEVELS = 200
"""The most categories of a variable that the user names."""
USABLE_LEVELS = 20
"""The most categories of one that is taken unasked."""

REGRESSIONS = ("linear", "logistic")
POVERTY = ("poverty_line", "poverty_rate", "poverty_median", "poverty_gap")
_FORMS = {
    "mean": "mean(x)",
    "total": "total(x)",
    "proportion": "proportion(x) or proportion(x = level)",
    "ratio": "ratio(x, y)",
    "formula": "formula(total(x) / (total(y) - total(z))) or formula(quantile(x, 0.9) / quantile(x, 0.1))",
    "linear": "linear(y ~ x + factor(z))",
    "logistic": "logistic(y ~ x + factor(z))",
    "quantile": "quantile(x, 0.9)",
    "median": "median(x)",
    "gini": "gini(x)",
    "quintile_share": "quintile_share(x)",
    **{kind: f"{kind}(x), or {kind}(x, 0.5) for a line at half the median" for kind in POVERTY},
}
_FIRST: Program = (("total", 0),)
_RATIO: Program = (("total", 0), ("total", 1), ("/", 0))


@dataclass(frozen=True)
class Statistic:
    """One statistic, ready to be estimated on the records that have all its `terms`.

    A `program` computes it from the totals of its terms, or from its `parts` if these are other statistics.
    A regression's terms are the outcome and then the predictors. `share` is a quantile's order, or the poverty line
    as a share of the median. With `where`, only the records in which that term is 1 count, and `share` is their
    part of the sample.
    """

    name: str
    kind: str
    terms: tuple[Term, ...]
    program: Program = ()
    share: float = 0.0
    parts: tuple["Statistic", ...] = ()
    where: Term | None = None

    @property
    def is_mean(self) -> bool:
        return self.kind in ("mean", "proportion") and self.terms[0].column is not None

    @property
    def is_of_totals(self) -> bool:
        """Whether it is a function of weighted totals alone, as a mean or a ratio is."""
        return bool(self.program) and not self.parts

    @property
    def uses_quantile(self) -> bool:
        """Whether it rests on a quantile, and so is no smooth function of the weights."""
        return self.kind in ("quantile", *POVERTY) or any(part.uses_quantile for part in self.parts)

    def renamed(self, columns: Mapping[str, str]) -> "Statistic":
        """Return the same statistic, under the same name, on other columns."""
        terms = tuple(replace(term, column=columns.get(term.column or "", term.column)) for term in self.terms)
        return replace(self, terms=terms, parts=tuple(part.renamed(columns) for part in self.parts))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(term.column for term in self.terms if term.column is not None))

    @property
    def labels(self) -> list[str]:
        """A name for each figure that it gives: one, or one per coefficient."""
        if self.kind not in REGRESSIONS:
            return [self.name]
        return [f"{self.name}: {term if term.column else 'intercept'}" for term in self.terms[1:]]


def mean_of(term: Term, name: str, where: Term | None = None) -> Statistic:
    return Statistic(name, "mean", (term, Term()), _RATIO, where=where)


def parse_statistics(
    data: pd.DataFrame | TermReader,
    *,
    variables: Names = (),
    statistics: str | Sequence[str | Statistic] = (),
    codes: Collection[str] = (),
    draws: Draws | None = None,
) -> list[Statistic]:
    """Read statistics from text. Put a column's name between backticks if it holds a comma, a bracket or one of = ~ +.

    A bare column, as in `variables`, means its mean, or its proportions if it is text or one of the numeric `codes`.
    The names of `draws` count as columns; `each_draw` turns the statistics that use them into ones of the data.
    """
    parser = _StatisticParser(TermReader.of(data), codes, draws or {})
    found = [statistic for name in find_columns(parser.header, variables) for statistic in parser.of_column(name)]
    if isinstance(statistics, str):
        statistics = [statistics] if statistics in parser.header else split_outside(statistics, ",")
    for text in filter(None, statistics):
        found += [text] if isinstance(text, Statistic) else parser.of_text(text)
    return list({statistic.name: statistic for statistic in found}.values())


def each_draw(statistic: Statistic, draws: Draws) -> list[Statistic]:
    """Return a statistic once for each draw of its imputed variables, or once if it has none."""
    used = {name: draws[name] for name in statistic.columns if name in draws}
    return [statistic.renamed(columns) for columns in by_draw(used)] if used else [statistic]


def usable_variables(data: pd.DataFrame, exclude: Iterable[str] = ()) -> list[str]:
    """Return the columns worth a mean or proportions: not constant, not dates, not ids, not text with many values."""
    excluded = {name.strip().casefold() for name in exclude}
    return [str(name) for name in data.columns if str(name).strip().casefold() not in excluded and _usable(data[name])]


def _usable(column: pd.Series) -> bool:
    if column.dtype.kind in "Mmc":
        return False
    if is_categorical(column):
        try:
            return column.iloc[:1000].nunique() <= USABLE_LEVELS and 2 <= column.nunique() <= USABLE_LEVELS
        except TypeError:  # Lists and other nested values.
            return False
    if Meaning(str(column.name), column).dates is not None:  # Such as 19800315.
        return False
    is_integer = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu"
    if is_integer and 1 < len(np.unique(first := column.to_numpy()[:100])) < len(first):
        return True  # It varies, and has repeats: neither a constant nor an id.
    values = as_numbers(column)
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    if not -LARGEST_VALUE <= low < high <= LARGEST_VALUE:
        return False
    if high - low < len(values) - 2 or (values[:1000] % 1 > 0).any():  # Most columns are plainly no id.
        return True
    values = values[~np.isnan(values)]
    is_dense_integers = len(values) > 50 and (values % 1 == 0).all() and high - low < 2 * len(values)
    return not (is_dense_integers and column.is_unique)


class _StatisticParser:
    def __init__(self, reader: TermReader, codes: Collection[str], draws: Draws) -> None:
        self.codes, self.draws = codes, draws
        self.reader = reader.with_columns({name: reader.column(columns[0]) for name, columns in draws.items()})
        self.header = [str(name) for name in self.reader.data.columns]

    def of_column(self, name: str) -> list[Statistic]:
        is_coded = name in self.codes and len(self._all_levels(name)) <= MAX_LEVELS
        return self._simple(
            "proportion" if is_coded or is_categorical(self.reader.column(name)) else "mean", Term(name)
        )

    def of_text(self, text: str) -> list[Statistic]:
        call = None if text in self.header else split_call(text)
        if text not in self.header and is_arithmetic(text, _FORMS):
            return [self._formula(text.strip())]
        if call is None:
            return self.of_column(self._column(text))
        kind, inner = call
        if kind not in _FORMS:
            guess = "".join(f"The nearest is {name}. " for name in nearest(kind, _FORMS, most=1))
            raise UsageError(f"There is no statistic named {kind}.", f"{guess}Choose from {listing(_FORMS, most=20)}.")
        if kind == "formula":
            return [self._formula(inner)]
        if kind in REGRESSIONS:
            return [self._regression(kind, inner)]
        parts = [inner] if inner in self.header else split_outside(inner, ",")
        allowed = (2,) if kind in ("ratio", "quantile") else (1, 2) if kind in POVERTY else (1,)
        if len(parts) not in allowed or not all(parts):
            raise _miswritten(kind, inner)
        term = self._term(parts[0])
        if kind == "ratio":
            other = self._term(parts[1])
            return [Statistic(f"ratio({term}, {other})", kind, (term, other), _RATIO)]
        if kind in ("mean", "total", "proportion"):
            return self._simple(kind, term)
        return [_of_distribution(kind, term, parts[1:])]

    def _formula(self, text: str) -> Statistic:
        program, calls = parse_formula(text, [kind for kind in _FORMS if kind != "formula"])
        found = [self.of_text(call) for call in calls]
        for call, each in zip(calls, found, strict=True):
            if len(each) > 1 or each[0].kind in REGRESSIONS:
                raise UsageError(
                    f"{call} gives several figures, so it cannot stand in a formula.",
                    "Use statistics of one figure, such as proportion(x = level) or quantile(x, 0.9).",
                )
        parts = tuple(each[0] for each in found)
        terms = tuple(dict.fromkeys(term for part in parts for term in part.terms))
        if all(part.kind == "total" for part in parts):
            return Statistic(f"formula({text})", "formula", tuple(part.terms[0] for part in parts), program)
        return Statistic(f"formula({text})", "formula", terms, program, parts=parts)

    def _simple(self, kind: str, term: Term) -> list[Statistic]:
        terms = [term]
        if term.column and term.level is None and kind == "proportion":
            terms = self._levels(term.column)
        if kind == "total":
            return [Statistic(f"total({term})", kind, (term,), _FIRST)]
        return [Statistic(f"{kind}({term})", kind, (term, Term()), _RATIO) for term in terms]

    def _regression(self, kind: str, inner: str) -> Statistic:
        sides = split_outside(inner, "~")
        if len(sides) != 2 or not all(sides) or not all(split_outside(sides[1], "+")):
            raise _miswritten(kind, inner)
        terms = [self._term(sides[0]), Term()]
        if kind == "logistic" and not np.isin(np.nan_to_num(self.reader.values(terms[0])), (0, 1)).all():
            raise DataError(
                f"The outcome of logistic({inner}) is not 0 or 1.",
                f"Name the event, as in logistic({terms[0]} = 1 ~ x).",
            )
        for text in split_outside(sides[1], "+"):
            call = None if text in self.header else split_call(text)
            is_factor = call is not None and call[0] == "factor"
            term = self._term(call[1] if call and is_factor else text)
            if term.column and term.level is None and (is_factor or is_categorical(self.reader.column(term.column))):
                terms += self._levels(term.column)[1:]
            else:
                terms.append(term)
        return Statistic(f"{kind}({inner})", kind, (terms[0], *dict.fromkeys(terms[1:])))

    def _column(self, text: str) -> str:
        return find_column(
            self.header, text if text in self.header else text.strip().removeprefix("`").removesuffix("`")
        )

    def _term(self, text: str) -> Term:
        if text == "1":
            return Term()
        name, *rest = [text] if text in self.header else split_outside(text, "=")
        column = self._column(name)
        if not rest:
            return Term(column)
        levels, level = self._all_levels(column), "=".join(filter(None, rest)).strip("`\"'")
        spelled = level if level in levels else label_text(pd.to_numeric(level, errors="coerce"))
        if spelled not in levels:
            raise DataError(f"Column {column} has no value {level}.", f"Choose from {listing(levels, most=12)}.")
        return Term(column, spelled)

    def _all_levels(self, column: str) -> list[str]:
        """An imputed variable has the levels of all its draws."""
        return list(dict.fromkeys(x for name in self.draws.get(column, [column]) for x in self.reader.levels(name)))

    def _levels(self, column: str) -> list[Term]:
        levels = self._all_levels(column)
        if not 0 < len(levels) <= MAX_LEVELS:
            raise DataError(
                f"Column {column} has {len(levels):,} different values; categories must number 1 to {MAX_LEVELS}.",
                "Group its values, or leave it out.",
            )
        return [Term(column, level) for level in levels]


def _of_distribution(kind: str, term: Term, numbers: list[str]) -> Statistic:
    inner = ", ".join([str(term), *numbers])
    share = float(pd.to_numeric(numbers[0], errors="coerce")) if numbers else 0.6 if kind in POVERTY else 0.5
    if not 0 < share < 1:
        raise _miswritten(kind, inner)
    return Statistic(f"{kind}({inner})", "quantile" if kind == "median" else kind, (term,), share=share)


def _miswritten(kind: str, inner: str) -> UsageError:
    return UsageError(f"The statistic {kind}({inner}) cannot be read.", f"Write it like {_FORMS[kind]}.")
