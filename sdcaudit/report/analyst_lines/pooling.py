"""The README's part on several releases: whether they can be pooled, and lines for a pooled mean and for a change.

Earlier releases are named by their dates and checksums, which analysts can check, and never by their folders.
"""

from dataclasses import replace
from pathlib import PurePath

from sdcaudit.files.formats.registry import writer_for
from sdcaudit.report.analyst_lines.contents import Contents, PublicTable, prose
from sdcaudit.report.analyst_lines.python import python_pooling
from sdcaudit.report.analyst_lines.r import r_pooling
from sdcaudit.report.analyst_lines.sas import sas_pooling
from sdcaudit.report.analyst_lines.stata import stata_pooling
from sdcaudit.series.result import Member, SeriesResult

_PACKAGES = {"R": r_pooling, "Stata": stata_pooling, "SAS": sas_pooling, "Python": python_pooling}
_TITLE = "# Several releases together"
_ALONE = (
    "This release was fitted to no other. Do not pool it with another from the same sample or areas, and do not "
    "test a change between them, unless the README of the other lists this one. Their replicate weights were made "
    "apart, so the standard errors would be wrong: too small for pooled estimates, and too large for changes."
)
_WHERE = "Copy the earlier files here under those names. Put these lines after the ones above, in the same script."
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
        return f"{_TITLE}\n\n{prose(_ALONE)}\n"
    members, main = series.releases[:-1], contents.tables[0]
    earlier = [_earlier(main, member, number) for number, member in enumerate(members, start=1)]
    rows = [
        f"| `{table.file}` | {str(member.created)[:10]} | {member.n_records:,} | `{member.checksum}` |"
        for table, member in zip(earlier, members, strict=True)
    ]
    sections = [
        _TITLE,
        prose("The replicate weights were made to fit those of these releases, and of no others that came before:"),
        "\n".join(["| Called below | Made | Records | SHA-256 of its main file |", "|---|---|---|---|", *rows]),
        prose(_HOW),
    ]
    if shared := series.numeric_variables:
        variable = main.variable if main.variable in shared else shared[0]
        missing = [([variable], codes) for columns, codes in main.missing if variable in columns]
        tables = [replace(table, variable=variable, missing=missing) for table in (*earlier, main)]
        sections.append(prose(_WHERE))
        for title, lines in _PACKAGES.items():
            sections += [f"## Pooling in {title}", f"```{title.lower()}\n{lines(contents, tables)}\n```"]
    return "\n\n".join(sections) + "\n"


def _earlier(main: PublicTable, member: Member, number: int) -> PublicTable:
    assert member.file is not None and member.weight is not None
    lines, replicates = writer_for(member.file).import_lines(member.file), main.weights[main.weight]
    file = PurePath(f"earlier{number}{member.file.suffix}")
    return replace(main, file=file, weights={member.weight: replicates}, import_lines=lines)
