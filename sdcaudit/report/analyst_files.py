"""What analysts get with a release: the variance specification, and a README with lines for four packages.

Both are published, so they hold nothing that the released files do not show: no seed, rate or design code.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.columns import as_numbers
from sdcaudit.columns.evidence import is_named_like
from sdcaudit.design import Replicates
from sdcaudit.errors import SdcauditError
from sdcaudit.estimation.imputations import find_draws
from sdcaudit.estimation.terms import LARGEST_VALUE
from sdcaudit.files.formats.registry import writer_for
from sdcaudit.plan.plan import Plan
from sdcaudit.release.release import Release
from sdcaudit.replication.weighting.reweight import count_negative
from sdcaudit.report.analyst_lines.contents import MOST_CLEANED, Contents, PublicTable, is_plain
from sdcaudit.report.analyst_lines.pooling import pooling
from sdcaudit.report.analyst_lines.readme import changed_values, standard_errors
from sdcaudit.series.result import SeriesResult

FORMAT_VERSION = 1


def analyst_files(
    release: Release, plan: Plan, path: Path, *, changes: Sequence[str] = (), series: SeriesResult | None = None
) -> dict[str, str]:
    """Return the text of each file that goes with the release at `path`. `changes` say how values were protected."""
    changes = [*changes, *_other_changes(release, plan)]
    files, parts = {}, [changed_values(changes)] if changes else []
    if release.replicates:
        spec, contents = _describe(release, release.replicates, plan, path, series.numeric_variables if series else ())
        files["variance.json"] = json.dumps(spec, indent=1) + "\n"
        parts += [standard_errors(spec, contents), pooling(contents, series)]
    return files | ({"README.md": "\n".join(parts)} if parts else {})


def _other_changes(release: Release, plan: Plan) -> Iterator[str]:
    """Yield what analysts must know of the weights, the ids and the design, without any secret parameter."""
    if plan.release.weight_noise and release.replicates:
        yield (
            "The full-sample weights were blurred by random noise, and calibrated back to the main totals. Other "
            "estimates can differ a little from those that the agency has published."
        )
    if plan.protection and plan.weighting.columns:
        yield "The weights were calibrated on the released values."
    if plan.is_masked and release.replicates:
        yield (
            "The replicate weights are masked, to hide which records share a sample area. Standard "
            "errors from them can differ from those that the agency has published."
        )
    for step in release.steps:
        yield from step.details.get("privacy_statement", ())
    if ids := [name for name in release.data.columns if name.casefold() in map(str.casefold, plan.release.renumber)]:
        yield f"These ids were replaced by random numbers: {', '.join(ids)}."
    if release.replicates:
        yield "The rows are in a random order."
        if not plan.protection:
            yield "No answer was changed."


def _describe(
    release: Release, replicates: Replicates, plan: Plan, path: Path, pooled: Sequence[str]
) -> tuple[dict[str, Any], Contents]:
    table, names = _table(release, plan, path, pooled)
    (weight, columns), *extra = table.weights.items()
    spec: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "weight": weight,
        "replicates": columns,
        "method": replicates.method,
        "scale": float(replicates.scale),
        "rscales": replicates.rscales.tolist(),
        "center": replicates.center,
        "df": int(replicates.df),
    }
    tables = [table]
    linked: list[dict[str, Any]] = []
    for name, other in release.linked.items():
        file = path.with_name(name + path.suffix)
        table, own_names = _table(other, plan, file)
        tables.append(table)
        (weight, columns), ids = next(iter(table.weights.items())), [own_names[column] for column in other.id]
        linked.append({"name": name, "file": file.name, "id": ids, "weight": weight, "replicates": columns})
        linked[-1] |= {"missing_codes": coded} if (coded := _missing_codes(other, own_names)) else {}

    def released(columns: Iterable[str]) -> list[str]:
        return [names[column] for column in columns if column in names]

    domains = {names[name]: released(inside) for name, inside in replicates.steered_domains.items() if name in names}
    optional = {
        "extra_weights": [{"weight": weight, "replicates": columns} for weight, columns in extra],
        "linked": linked,
        "imputations": {name: released(draws) for name, draws in _draws(release, plan).items()},
        "steered": released(replicates.steered),
        "steered_domains": domains,
        "domain_df": {names[name]: dict(levels) for name, levels in replicates.domain_df.items() if name in names},
        "missing_codes": _missing_codes(release, names),
    }
    spec |= {key: value for key, value in optional.items() if value}
    sets = [replicates, *release.extra.values(), *(other.replicates for other in release.linked.values())]
    has_negative = any(each and count_negative(each) for each in sets)
    return spec, Contents(tuple(tables), spec["scale"], spec["rscales"], spec["center"], spec["df"], has_negative)


def _table(release: Release, plan: Plan, path: Path, pooled: Sequence[str] = ()) -> tuple[PublicTable, dict[str, str]]:
    """Describe a written table. Return too each column's name in the file, since a format may have changed it."""
    header = [*release.data.columns, *(name for names in release.replicate_sets.values() for name in names)]
    names = dict(release.read_back.names) if release.read_back else {name: name for name in header}
    weights = {names[weight]: [names[name] for name in columns] for weight, columns in release.replicate_sets.items()}
    imputed = _draws(release, plan).values()
    numeric = next((draws for draws in imputed if all(_is_number(release.data[draw]) for draw in draws)), ())
    variable = _example(release, plan, names, {draw for draws in imputed for draw in draws})
    lines = writer_for(path).import_lines(path)
    draws = tuple(names[draw] for draw in numeric)
    missing = _cleaned(release, names, [variable, *numeric, *pooled[:1]])
    return PublicTable(PurePath(path.name), weights, names[variable], len(header), lines, draws, missing), names


def _missing_codes(release: Release, names: Mapping[str, str]) -> dict[str, list[str]]:
    coded = release.read_back.missing_codes if release.read_back else {}
    return {names[name]: list(codes) for name, codes in coded.items()}


def _cleaned(release: Release, names: Mapping[str, str], used: list[str]) -> list[tuple[list[str], list[float]]]:
    """Group the numeric columns by their missing-value codes. Those `used` in the lines come first."""
    coded = release.read_back.missing_codes if release.read_back else {}
    columns = [name for name in dict.fromkeys([*used, *coded]) if name in coded and _is_number(release.data[name])]
    groups: dict[tuple[float, ...], list[str]] = {}
    for name in columns[: max(MOST_CLEANED, len(used))]:
        numbers = pd.to_numeric(pd.Series(coded[name]), errors="coerce").dropna()
        groups.setdefault(tuple(numbers[np.isfinite(numbers)].tolist()), []).append(names[name])
    return [(own, list(codes)) for codes, own in groups.items()]


def _draws(release: Release, plan: Plan) -> dict[str, tuple[str, ...]]:
    """Return the imputed variables that a table holds."""
    found: dict[str, tuple[str, ...]] = {}
    for name, declared in plan.precision.imputations.items():
        with suppress(SdcauditError):  # Its columns were dropped, or are in another table.
            found |= find_draws(release.data.columns, {name: declared})
    return found


def _example(release: Release, plan: Plan, names: Mapping[str, str], draws: set[str]) -> str:
    """Choose the numeric column whose mean makes most sense: no weight, id or draw, and many values."""
    ids = {name for table in (release, *release.linked.values()) for name in table.id}
    named = [*plan.release.renumber, plan.weighting.household, plan.risk and plan.risk.household]
    barred = {str(name).casefold() for name in (*release.replicate_sets, *ids, *release.changed, *named, *draws)}
    weighted = np.flatnonzero(as_numbers(release.data[release.weight]))
    sample = release.data.take(weighted[:: 1 + len(weighted) // 5_000]).reset_index(drop=True)
    weight = as_numbers(sample[release.weight])

    def merit(name: str) -> tuple[bool, ...]:
        column = as_numbers(sample[name])
        known, own_weight = column[column == column], weight[column == column]
        values = np.unique(known)
        if len(values) < 2 or np.abs(values).max() > LARGEST_VALUE:
            return ()
        is_whole = bool((values == np.rint(values)).all())
        is_id = is_whole and len(values) > len(known) / 4 and np.ptp(values) < 2 * len(release.data)
        is_weight = np.ptp(own_weight) > 0 and np.corrcoef(known, own_weight)[0, 1] > 0.7
        return (
            not (is_id or is_weight or is_named_like(name, "weight", "id")),
            is_plain(names[name]),
            len(known) > len(sample) / 2,
            len(values) > 20,
            not is_whole,
            len(known) == len(sample),
        )

    columns = (name for name, column in release.data.items() if _is_number(column))
    usable = [str(name) for name in columns if str(name).casefold() not in barred][:200]
    return max(usable, key=merit, default=release.weight)


def _is_number(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
