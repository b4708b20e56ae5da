"""The README's part on several releases: whether they can be pooled, and lines for a pooled mean and for a change.

Earlier releases are named by their dates and checksums, which analysts can check, and never by their folders.
"""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

from sdcaudit.files.formats.registry import writer_for
from sdcaudit.report.analyst_lines import python, r
from sdcaudit.report.analyst_lines.contents import (
    Contents,
    PlainNames,
    PublicTable,
    conversion,
    numbered_prefix,
    wrapped,
)
from sdcaudit.series.result import Member, SeriesResult

_TITLE = "# Several releases together"
_ALONE = (
    "This release was fitted to no other. Do not pool it with another from the same sample or areas, and do not "
    "test a change between them, unless the README of the other lists this one. Their replicate weights were made "
    "apart, so the standard errors would be wrong: too small for pooled estimates, and too large for changes."
)
_HOW = (
    "Stack the files, and use the same replicate columns, scale and degrees of freedom as for this one. For totals, "
    "divide all weights by the number of files. Estimate a change in the stacked file too: the files are correlated, "
    "so their variances cannot simply be added. A corrected edition replaces the one before it, and is not stacked "
    "with it. To follow respondents, join the files on their id, and use the weights of the latest. Standard errors "
    "are closest for the means and proportions of variables that have the same name and coding in all the files."
)


def pooling(contents: Contents, series: SeriesResult | None) -> str:
    """Return the part for a release that follows those of `series`, or none."""
    if series is None or not series.pools:
        return f"{_TITLE}\n\n{_prose(_ALONE)}\n"
    members, main = series.releases[:-1], contents.tables[0]
    earlier = [_earlier(main, member, number) for number, member in enumerate(members, start=1)]
    rows = [
        f"| `{table.file}` | {str(member.created)[:10]} | {member.n_records:,} | `{member.checksum}` |"
        for table, member in zip(earlier, members, strict=True)
    ]
    sections = [
        _TITLE,
        _prose("The replicate weights were made to fit those of these releases, and of no others that came before:"),
        "\n".join(["| Called below | Made | Records | SHA-256 of its main file |", "|---|---|---|---|", *rows]),
        _prose(_HOW),
    ]
    if shared := series.numeric_variables:
        main = main if main.variable in shared else replace(main, variable=shared[0])
        sections.append(_prose("Copy the earlier files here under those names. Run these lines after the ones above."))
        for title, lines in {"R": _r, "Stata": _stata, "SAS": _sas, "Python": _python}.items():
            sections += [f"## Pooling in {title}", f"```{title.lower()}\n{lines(contents, main, earlier)}\n```"]
    return "\n\n".join(sections) + "\n"


def _earlier(main: PublicTable, member: Member, number: int) -> PublicTable:
    assert member.file is not None and member.weight is not None
    lines, replicates = writer_for(member.file).import_lines(member.file), next(iter(main.weights.values()))
    file = PurePath(f"earlier{number}{member.file.suffix}")
    return replace(main, file=file, weights={member.weight: replicates}, import_lines=lines)


def _weight(table: PublicTable) -> str:
    return next(iter(table.weights))


def _r(contents: Contents, main: PublicTable, earlier: Sequence[PublicTable]) -> str:
    frames = [table.import_lines.r.format(file=r.quoted(table.file.name)) for table in earlier] + ["data"]
    calls = [
        f"  part({frame}, {r.quoted(_weight(table))}, {number})"
        for number, (frame, table) in enumerate(zip(frames, [*earlier, main], strict=True), start=1)
    ]
    count, parts = len(calls), ",\n".join(calls)
    return f"""\
replicates <- {r.name_list(main.weights[_weight(main)])}
part <- function(data, weight, release) {{
  weights <- data.frame(weight = data[[weight]], data[replicates]) / {count}
  data.frame(release = release, y = data[[{r.quoted(main.variable)}]], weights)
}}
stacked <- replicate_design(rbind(
{parts}
), "weight", replicates)
pooled <- svymean(~y, stacked, na.rm = TRUE)
print(pooled)
# The change since the release before.
by_release <- svyby(~y, ~release, stacked, svymean, na.rm = TRUE, covmat = TRUE)
change <- svycontrast(by_release, c({", ".join(["0"] * (count - 2) + ["-1", "1"])}))
print(change)
print(confint(change, df = degf(stacked)))"""


def _python(contents: Contents, main: PublicTable, earlier: Sequence[PublicTable]) -> str:
    frames = [table.import_lines.python.format(file=python.quoted(table.file.name)) for table in earlier] + ["data"]
    imports = sorted({"pandas as pd" if frame.startswith("pd.") else "pyreadstat" for frame in frames[:-1]})
    calls = "".join(
        f"    totals({frame}, {python.quoted(_weight(table))}),\n"
        for frame, table in zip(frames, [*earlier, main], strict=True)
    )
    opening = "".join(f"import {module}\n" for module in imports)
    return f"""\
{opening}

def totals(data, weight, variable={python.quoted(main.variable)}):
    data = data[data[variable].notna()]
    weights = data[[weight, *spec["replicates"]]].to_numpy(float)
    return data[variable].to_numpy(float) @ weights, weights.sum(axis=0)


def with_error(estimates):
    return estimates[0], np.sqrt(spec["scale"] * np.array(spec["rscales"]) @ (estimates[1:] - estimates[0]) ** 2)


releases = [
{calls}]
sums, sizes = np.transpose(releases, (1, 0, 2))
pooled = with_error(sums.sum(axis=0) / sizes.sum(axis=0))
change = with_error(sums[-1] / sizes[-1] - sums[-2] / sizes[-2])  # Since the release before.
print(*pooled, *change)"""


def _stata(contents: Contents, main: PublicTable, earlier: Sequence[PublicTable]) -> str:
    plain, count, lines = PlainNames(), len(earlier) + 1, []

    def name(table: PublicTable, column: str, role: str) -> str:
        return plain(column.lower() if table.import_lines.lower_case else column, role)

    replicates = main.weights[_weight(main)]
    span = "-".join(name(main, replicates[end], "REPLICATE") for end in (0, -1))
    for number, table in enumerate([*earlier, main], start=1):
        lines += [
            *(f"* {line}" for line in conversion(table)),
            table.import_lines.stata.format(stem=table.stem),
            f"rename {name(table, main.variable, 'VARIABLE')} pooled_y",
            f"rename {name(table, _weight(table), 'WEIGHT')} pooled_weight",
            f"keep pooled_y pooled_weight {span}",
            f"generate pooled_release = {number}",
            *(["append using `stacked'"] if number > 1 else ["tempfile stacked"]),
            "save `stacked', replace",
        ]
    lines += [f"foreach weight of varlist pooled_weight {span} {{", f"    replace `weight' = `weight' / {count}", "}"]
    if len(contents.coefficients) == 1:
        span += f", multiplier({contents.coefficients[0]!r})"
    else:
        lines.append("* Give the replicates their multipliers, with the loop in the lines above.")
    kind = "iweight" if contents.has_negative else "pweight"
    lines += [
        f"svyset [{kind}=pooled_weight], vce(jackknife) mse dof({contents.df}) jkrweight({span})",
        "svy: mean pooled_y",
        "* The change since the release before.",
        f"svy: regress pooled_y ib{count - 1}.pooled_release",
        f"lincom {count}.pooled_release",
    ]
    return "\n".join([*(f"* {line}" for line in plain.advice), *lines])


def _sas(contents: Contents, main: PublicTable, earlier: Sequence[PublicTable]) -> str:
    plain, count, parts = PlainNames(), len(earlier) + 1, []
    replicates = main.weights[_weight(main)]
    span = ("-" if numbered_prefix(replicates) else "--").join(plain(replicates[end], "REPLICATE") for end in (0, -1))
    for number, table in enumerate([*earlier, main], start=1):
        parts += [f"/* {line} */" for line in conversion(table)]
        parts.append(f"""\
{table.import_lines.sas.format(stem=table.stem)}
data part{number} (keep=pooled_y pooled_weight pooled_release {span});
  set release;
  array replicates {span};
  do _i = 1 to dim(replicates); replicates[_i] = replicates[_i] / {count}; end;
  pooled_y = {plain(main.variable, "VARIABLE")};
  pooled_weight = {plain(_weight(table), "WEIGHT")} / {count};
  pooled_release = {number};
run;""")
    coefficients = wrapped(contents.coefficients, " ", "\n    ")
    negative = "negative " if contents.has_negative else ""
    design = f"  weight pooled_weight;\n  repweights {span} / {negative}df={contents.df} jkcoefs={coefficients};"
    parts.append(f"""\
data stacked; set part1-part{count}; run;
proc surveymeans data=stacked varmethod=jackknife mean stderr clm;
{design}
  var pooled_y;
run;
/* The change since the release before. */
proc surveyreg data=stacked varmethod=jackknife;
{design}
  class pooled_release;
  model pooled_y = pooled_release;
  estimate 'change' pooled_release {" ".join(["0"] * (count - 2) + ["-1", "1"])};
run;""")
    return "\n".join([*(f"/* {line} */" for line in plain.advice), *parts])


def _prose(text: str) -> str:
    return textwrap.fill(text, 110, break_on_hyphens=False, break_long_words=False)
