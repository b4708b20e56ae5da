"""Lines for Python, which need only numpy and a reader. A name from the data enters only as an escaped string."""

from sdcaudit.report.analyst_lines.contents import Contents, PublicTable, numbered_prefix


def python_lines(contents: Contents) -> str:
    """Return a script that ends with `estimate` and `standard_error` for the main weight."""
    main = contents.tables[0]
    centre = "means[0]" if contents.center == "full" else "means[1:][rscales > 0].mean()"
    reader = "" if main.import_lines.python.startswith("pd.") else "\nimport pyreadstat"
    opening = f"""\
import json

import numpy as np
import pandas as pd{reader}

with open("variance.json", encoding="utf-8") as file:
    spec = json.load(file)


def mean_and_error(data, variable, weight, replicates):
    data = data[data[variable].notna()]
    weights, rscales = data[[weight, *replicates]].to_numpy(float), np.array(spec["rscales"])
    means = data[variable].to_numpy(float) @ weights / weights.sum(axis=0)
    return means[0], np.sqrt(spec["scale"] * rscales @ (means[1:] - {centre}) ** 2)
"""
    return "\n\n".join([opening, *(part for table in contents.tables for part in _table(table, table is main))])


def _table(table: PublicTable, is_main: bool) -> list[str]:
    data = "data" if is_main else f"data_{table.stem}"
    first, *others = (f"{quoted(weight)}, {_names(replicates)}" for weight, replicates in table.weights.items())
    call = f"mean_and_error({data}, {quoted(table.variable)}, {first})"
    shown = f"estimate, standard_error = {call}\nprint(estimate, standard_error)" if is_main else f"print(*{call})"
    cleaning = (
        f"for name in {_names(names)}:  # Missing-value codes are no values.\n"
        f'    values = pd.to_numeric({data}[name], errors="coerce")\n'
        f"    {data}[name] = values{f'.mask(values.isin({codes}))' if codes else ''}"
        for names, codes in table.missing
    )
    parts = [
        "\n".join([f"{data} = {table.import_lines.python.format(file=quoted(table.file.name))}", *cleaning, shown])
    ]
    parts += [
        f"# Another weight, with its own replicates.\nprint(*mean_and_error({data}, {quoted(table.variable)}, {other}))"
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


def _names(names: list[str]) -> str:
    prefix = numbered_prefix(names)
    if prefix is None:
        return f"[{', '.join(map(quoted, names))}]"
    return f"[{quoted(prefix)} + str(number) for number in range(1, {len(names) + 1})]"


def quoted(text: str) -> str:
    return ascii(text).replace("`", "\\x60")
