"""Lines for Python, which need only numpy and a reader. A name from the data enters only as an escaped string."""

import textwrap

from sdcaudit.report.analysts.contents import Contents, PublicTable, numbered_prefix


def script(contents: Contents) -> str:
    """Return a script that ends with `estimate` and `standard_error` for the main weight."""
    main = contents.tables[0]
    centre = "estimates[0]" if contents.center == "full" else "estimates[1:][rscales > 0].mean()"
    reader = "" if main.import_lines.python.startswith("pd.") else "\nimport pyreadstat"
    opening = f"""\
import json

import numpy as np
import pandas as pd{reader}

with open("variance.json", encoding="utf-8") as file:
    spec = json.load(file)


def with_error(estimates):  # Under the full-sample weight, then under each replicate.
    rscales = np.array(spec["rscales"])
    return estimates[0], np.sqrt(spec["scale"] * rscales @ (estimates[1:] - {centre}) ** 2)


def mean_and_error(data, variable, weight, replicates):
    data = data[data[variable].notna()]
    weights = data[[weight, *replicates]].to_numpy(float)
    return with_error(data[variable].to_numpy(float) @ weights / weights.sum(axis=0))
"""
    return "\n\n".join([opening, *(part for table in contents.tables for part in _table(table, table is main))])


def pooling(contents: Contents, tables: list[PublicTable]) -> str:
    """Return the lines that follow `script`, for a pooled mean and a change. The latest table is last."""
    *earlier, main = tables
    frames = [table.import_lines.python.format(file=_quoted(table.file.name)) for table in earlier]
    opening = "" if all(frame.startswith("pd.") for frame in frames) else "import pyreadstat\n\n\n"
    calls = "".join(
        f"    totals({frame}, {_quoted(table.weight)}),\n"
        for frame, table in zip([*frames, "data"], tables, strict=True)
    )
    cleaning = "".join(textwrap.indent(lines, "    ") + "\n" for lines in _cleaning(main, "data"))
    return f"""\
{opening}def totals(data, weight, variable={_quoted(main.variable)}):
{cleaning}    data = data[data[variable].notna()]
    weights = data[[weight, *spec["replicates"]]].to_numpy(float)
    return data[variable].to_numpy(float) @ weights, weights.sum(axis=0)


releases = [
{calls}]
sums, sizes = np.transpose(releases, (1, 0, 2))
pooled = with_error(sums.sum(axis=0) / sizes.sum(axis=0))
change = with_error(sums[-1] / sizes[-1] - sums[-2] / sizes[-2])  # Since the release before.
print(*pooled, *change)"""


def _table(table: PublicTable, is_main: bool) -> list[str]:
    data = "data" if is_main else f"data_{table.stem}"
    first, *others = (f"{_quoted(weight)}, {_names(replicates)}" for weight, replicates in table.weights.items())
    call = f"mean_and_error({data}, {_quoted(table.variable)}, {first})"
    shown = f"estimate, standard_error = {call}\nprint(estimate, standard_error)" if is_main else f"print(*{call})"
    reading = f"{data} = {table.import_lines.python.format(file=_quoted(table.file.name))}"
    parts = ["\n".join([reading, *_cleaning(table, data), shown])]
    parts += [
        "# Another weight, with its own replicates.\n"
        f"print(*mean_and_error({data}, {_quoted(table.variable)}, {other}))"
        for other in others
    ]
    if table.draws:
        parts.append(f"""\
# Rubin's rules: the estimate, its standard error, and Barnard and Rubin's degrees of freedom.
draws = {_names(list(table.draws))}
estimates, errors = np.transpose([mean_and_error({data}, draw, {first}) for draw in draws])
between = (1 + 1 / len(draws)) * estimates.var(ddof=1)
variance, df = np.mean(errors**2) + between, spec["df"]
share = between / variance
df = 1 / (share**2 / (len(draws) - 1) + (df + 3) / (df * (df + 1) * (1 - share)))
print(estimates.mean(), np.sqrt(variance), df)""")
    return parts


def _cleaning(table: PublicTable, data: str) -> list[str]:
    return [
        f"for name in {_names(names)}:  # Missing-value codes are no values.\n"
        f'    values = pd.to_numeric({data}[name], errors="coerce")\n'
        f"    {data}[name] = values{f'.mask(values.isin({codes}))' if codes else ''}"
        for names, codes in table.missing
    ]


def _names(names: list[str]) -> str:
    prefix = numbered_prefix(names)
    if prefix is None:
        return f"[{', '.join(map(_quoted, names))}]"
    return f"[{_quoted(prefix)} + str(number) for number in range(1, {len(names) + 1})]"


def _quoted(text: str) -> str:
    return ascii(text).replace("`", "\\x60")
