"""The README that is published with a release. Names from the data stay text in it.

Earlier releases are named by their dates and checksums, which analysts can check, and never by their folders.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

from sdcaudit.files.formats.registry import writer_for
from sdcaudit.report.analysts.contents import MOST_CLEANED, Contents, PublicTable, prose
from sdcaudit.report.analysts.scripts import python, r, sas, stata
from sdcaudit.series.result import Member, SeriesResult

_PACKAGES = {"R": r, "Stata": stata, "SAS": sas, "Python": python}
_POOLING = "# Several releases together"
_DO_NOT_POOL = (
    "This release was fitted to no other. Do not pool it with another from the same sample or areas, and do not "
    "test a change between them, unless the README of the other lists this one. Their replicate weights were made "
    "apart, so the standard errors would be wrong: too small for pooled estimates, and too large for changes."
)
_WHERE_TO_POOL = (
    "Copy the earlier files here under those names. Put these lines after the ones above, in the same script."
)
_HOW_TO_POOL = (
    "Stack the files, and use the same replicate columns, scale and degrees of freedom as for this one. For totals, "
    "divide all weights by the number of files. Estimate a change in the stacked file too: the files are correlated, "
    "so their variances cannot simply be added. A corrected edition replaces the one before it, and is not stacked "
    "with it. To follow respondents, join the files on their id, and use the weights of the latest. Standard errors "
    "are closest for the means and proportions of variables that have the same name and coding in all the files."
)


def standard_errors(spec: Mapping[str, Any], contents: Contents) -> str:
    """Return the part on the replicate weights, given the content of variance.json."""
    names = spec["replicates"]
    centre = "the full-sample estimate" if spec["center"] == "full" else "the mean of the replicate estimates"
    sections = [
        "# Standard errors for this file",
        prose(
            f"The file has a full-sample weight, {_shown([spec['weight']])}, and {len(names):,} replicate weights, "
            f"{_span(names)}. They stand in for the strata and clusters of the sample. A standard error that ignores "
            "them is usually too small. Estimate once with the full-sample weight and once with each replicate; then"
        ),
        "    variance = scale × Σ rscales[r] × (estimate[r] − centre)²",
        prose(
            f"where the scale is {spec['scale']!r}, "
            + ("every rscales value is 1" if set(spec["rscales"]) == {1} else "the rscales are as in the code below")
            + f" and the centre is {centre}. Do not let a package guess the scale. `variance.json` holds the same "
            f"values. Use {spec['df']:,} degrees of freedom for intervals and tests; a subgroup that is concentrated "
            "in a few areas has fewer. A record with weight 0 counts in no estimate."
        ),
        *map(prose, _remarks(spec, is_blind=contents.is_blind)),
        *_domain_df(spec),
        *_missing_codes(spec),
        "Run these lines in the folder that holds the files.",
    ]
    for title, package in _PACKAGES.items():
        sections += [f"## {title}", f"```{title.lower()}\n{package.script(contents)}\n```"]
    return "\n\n".join([*sections, "## Other programs", *map(prose, _for_fay_only(contents))]) + "\n"


def pooling(contents: Contents, series: SeriesResult | None) -> str:
    """Return the part on pooling: with the earlier releases of the `series`, or else a warning not to."""
    if series is None or not series.pools:
        return f"{_POOLING}\n\n{prose(_DO_NOT_POOL)}\n"
    members, main = series.releases[:-1], contents.tables[0]
    earlier = [_earlier(main, member, number) for number, member in enumerate(members, start=1)]
    rows = [
        f"| `{table.file}` | {str(member.created)[:10]} | {member.n_records:,} | `{member.checksum}` |"
        for table, member in zip(earlier, members, strict=True)
    ]
    sections = [
        _POOLING,
        prose("The replicate weights were made to fit those of these releases, and of no others that came before:"),
        "\n".join(["| Called below | Made | Records | SHA-256 of its main file |", "|---|---|---|---|", *rows]),
        prose(_HOW_TO_POOL),
    ]
    if shared := series.numeric_variables:
        variable = main.variable if main.variable in shared else shared[0]
        missing = [([variable], codes) for columns, codes in main.missing if variable in columns]
        tables = [replace(table, variable=variable, missing=missing) for table in (*earlier, main)]
        sections.append(prose(_WHERE_TO_POOL))
        for title, package in _PACKAGES.items():
            sections += [f"## Pooling in {title}", f"```{title.lower()}\n{package.pooling(contents, tables)}\n```"]
    return "\n\n".join(sections) + "\n"


def changed_values(sentences: Sequence[str]) -> str:
    """Return the part on what was done to protect respondents. It tells no rate, size or seed."""
    escaped = (re.sub(r"[\\`*_\[\]<>&|~#!]", r"\\\g<0>", " ".join(sentence.split())) for sentence in sentences)
    return "# What was changed\n\n" + "".join(f"- {sentence}\n" for sentence in escaped)


def _remarks(spec: Mapping[str, Any], *, is_blind: bool) -> Iterable[str]:
    if steered := spec.get("steered"):
        domains = spec.get("steered_domains", {})
        inside = f" The same holds in each level of {_shown(domains)}, for the variables in `variance.json`."
        yield (
            f"The replicates were built to give the design's standard errors for means, totals and proportions of "
            f"{_shown(steered)}.{inside if domains else ''} For other "
            "statistics they give estimates of those standard errors, least sure where a subgroup lives in few areas."
        )
    if steered or is_blind or spec["method"] in ("jk1", "jkn", "jk2"):
        yield (
            "For a quantile use Woodruff's interval, the default of R's `svyquantile`. Recomputing the quantile in "
            "each replicate gives unreliable standard errors with these weights."
        )
    if spec["method"] == "fpbb":
        yield (
            "Each replicate is a synthetic population: its weight is the number of copies of the record there. You can "
            "copy the records out, analyse each population without weights, average the estimates, and apply the "
            "formula above. In Python, `sdcaudit.expand_population(data, 1)` gives the first population. The "
            "population's size is taken as known, so it has no standard error."
        )
    for extra in spec.get("extra_weights", ()):
        yield (
            f"The weight {_shown([extra['weight']])} has its own replicates, {_span(extra['replicates'])}, with the "
            "same formula. Never use one weight with the replicates of another."
        )
    for table in spec.get("linked", ()):
        yield (
            f"{_shown([table['file']])} joins this file on {_shown(table['id'])}. It has the weight "
            f"{_shown([table['weight']])} and its own {_span(table['replicates'])}, with the same formula. After a "
            "join, use the weights of the table whose rows you count."
        )
    if imputed := spec.get("imputations"):
        listed = "; ".join(f"{_shown([name])} in {_shown(draws)}" for name, draws in imputed.items())
        yield (
            f"Some variables come as several draws (plausible values or imputations): {listed}. Never average the "
            "columns. Estimate once with each of the M draws, taking draw m of every variable together. The estimate "
            "is the mean of the M estimates. Its variance is the mean of their variances plus (1 + 1/M) times the "
            "variance among them (Rubin's rules). Such an estimate has fewer degrees of freedom than the file, often "
            "far fewer. The lines below compute them."
        )


def _domain_df(spec: Mapping[str, Any]) -> Iterable[str]:
    if stated := spec.get("domain_df"):
        yield "These subgroups lie in few areas. Inside one, use its own degrees of freedom, here rounded down:"
        yield "\n".join(
            f"- {_shown([name])} = {_shown([level])}: {df}"
            for name, levels in stated.items()
            for level, df in levels.items()
        )


def _missing_codes(spec: Mapping[str, Any]) -> Iterable[str]:
    coded = [entry for table in (spec, *spec.get("linked", ())) for entry in table.get("missing_codes", {}).items()]
    if coded:
        yield prose(
            "These codes stand for missing values, which your program may read as numbers or text. `variance.json` "
            f"lists them all, and the lines below blank those of up to {MOST_CLEANED} numeric columns in each file."
        )
        yield "\n".join(f"- {_shown([name])}: {_shown(codes)}" for name, codes in coded[:MOST_CLEANED])


def _for_fay_only(contents: Contents) -> Iterable[str]:
    """Fay's method with factor rho multiplies the squares by 1 / (R (1 − rho)²), so any larger multiplier has a rho."""
    count, multiplier = len(contents.rscales), max(contents.coefficients)
    if len(contents.coefficients) > 1:
        yield (
            "A program that takes one multiplier for all replicates needs them rescaled. Replace replicate weight "
            f"r by w + (w[r] − w) × √(rscales[r] / {max(contents.rscales)!r}), where w is the full-sample weight."
        )
    rho = max(0.0, 1 - (count * multiplier) ** -0.5)
    is_exact = count * multiplier > 1 - 1e-9
    correction = "" if is_exact else f", and multiply its standard errors by {(count * multiplier) ** 0.5:.6g}"
    yield (
        f"In a program that knows only Fay's method or BRR, declare Fay's method with {count:,} replicates and "
        f"rho = {rho:.9g}{correction}. That is K in WesVar, `REPSE = FAY ({rho:.9g})` in Mplus, and "
        f"`DESIGN = BRR` with `ADJFAY = {(1 - rho) ** -2:.9g}` in SUDAAN. Set the df to {contents.df:,}."
    )
    yield (
        "Where the formula is fixed, as for each study in the IEA's IDB Analyzer, the program must read all the "
        f"replicates. If it multiplies the squares by k, multiply its standard errors by √({multiplier:.9g} / k)."
    )


def _earlier(main: PublicTable, member: Member, number: int) -> PublicTable:
    assert member.file is not None and member.weight is not None
    lines, replicates = writer_for(member.file).import_lines(member.file), main.weights[main.weight]
    file = PurePath(f"earlier{number}{member.file.suffix}")
    return replace(main, file=file, weights={member.weight: replicates}, import_lines=lines)


def _span(names: list[str]) -> str:
    return f"{_shown(names[:1])} to {_shown(names[-1:])}"


def _shown(names: Iterable[str]) -> str:
    """Spell names as Markdown code, from which nothing in them can break out."""
    return ", ".join("`" + re.sub(r"[^\w .-]", lambda match: f"\\u{ord(match[0]):04x}", name) + "`" for name in names)
