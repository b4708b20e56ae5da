"""Lines for Stata 16 and later."""

from sdcaudit.report.analysts.contents import Contents, PlainNames, PublicTable, conversion, wrapped

_MOST_IN_BASIC, _MOST_BY_DEFAULT = 2_048, 5_000
_LEAST_MULTIPLIER = 1e-30  # Stata ignores them all if one is 0.
_CONTINUED = " ///\n    "


def script(contents: Contents) -> str:
    """Return a do-file. A name that is not plain becomes a placeholder."""
    plain = PlainNames()
    body = [part for table in contents.tables for part in _table(table, contents, plain)]
    comments = [*plain.advice, "The jackknife syntax takes any multiplier, whichever method made the weights."]
    widest, setup = max(table.n_columns for table in contents.tables), []
    if widest > _MOST_IN_BASIC:
        comments.append("The file has more variables than Stata/BE can hold.")
    if widest > _MOST_BY_DEFAULT - 100:
        setup += ["clear", f"set maxvar {widest + 1000}"]
    if contents.has_negative:
        comments.append("Some replicate weights are negative, which pweights cannot be.")
    if len(contents.coefficients) > 1:
        multipliers = [max(value, _LEAST_MULTIPLIER) for value in contents.coefficients]
        numbers = {value: number for number, value in enumerate(dict.fromkeys(multipliers), start=1)}
        comments.append(
            "Stata ignores multipliers that differ within a stratum, so each value gets a stratum of its own."
        )
        setup.append(f"local strata {wrapped([numbers[value] for value in multipliers], ' ', _CONTINUED)}")
        setup.append(f"local multipliers {wrapped(multipliers, ' ', _CONTINUED)}")
    return "\n\n".join(["\n".join([*(f"* {line}" for line in comments), *setup]), *body])


def pooling(contents: Contents, tables: list[PublicTable]) -> str:
    """Return the lines that follow `script`, for a pooled mean and a change. The latest table is last."""
    plain, count, lines = PlainNames(), len(tables), []
    span = _span(tables[-1], tables[-1].weight, plain)
    for number, table in enumerate(tables, start=1):
        lines += [
            *_reading(table, plain),
            f"rename {_name(table, table.variable, 'VARIABLE', plain)} pooled_y",
            f"rename {_name(table, table.weight, 'WEIGHT', plain)} pooled_weight",
            f"keep pooled_y pooled_weight {span}",
            f"generate pooled_release = {number}",
            "append using `stacked'" if number > 1 else "tempfile stacked",
            "save `stacked', replace",
        ]
    lines += [
        f"foreach weight of varlist pooled_weight {span} {{",
        f"    replace `weight' = `weight' / {count}",
        "}",
        *_design(contents, "pooled_weight", span),
        "svy: mean pooled_y",
        "* The change since the release before.",
        f"svy: regress pooled_y ib{count - 1}.pooled_release",
        f"lincom {count}.pooled_release",
    ]
    return "\n".join([*(f"* {line}" for line in plain.advice), *lines])


def _table(table: PublicTable, contents: Contents, plain: PlainNames) -> list[str]:
    parts: list[str] = []
    for weight in table.weights:
        lines = ["* Another weight, with its own replicates."] if parts else _reading(table, plain)
        lines += _design(contents, _name(table, weight, "WEIGHT", plain), _span(table, weight, plain))
        lines.append(f"svy: mean {_name(table, table.variable, 'VARIABLE', plain)}")
        if table.draws and not parts:
            lines += _rubins_rules([_name(table, draw, "DRAW", plain) for draw in table.draws], contents.df)
        parts.append("\n".join(lines))
    return parts


def _name(table: PublicTable, column: str, role: str, plain: PlainNames) -> str:
    return plain(column.lower() if table.import_lines.lower_case else column, role)


def _span(table: PublicTable, weight: str, plain: PlainNames) -> str:
    return "-".join(_name(table, table.weights[weight][end], "REPLICATE", plain) for end in (0, -1))


def _reading(table: PublicTable, plain: PlainNames) -> list[str]:
    lines = [*(f"* {line}" for line in conversion(table)), table.import_lines.stata.format(stem=table.stem)]
    for columns, codes in table.missing:
        listed = wrapped([_name(table, column, "CODED", plain) for column in columns], " ", _CONTINUED)
        lines.append(f"quietly destring {listed}, replace")
        lines += [f"mvdecode {listed}, mv({wrapped(codes, ' ', _CONTINUED)})"] if codes else []
    return lines


def _design(contents: Contents, weight: str, span: str) -> list[str]:
    kind, is_uniform = "iweight" if contents.has_negative else "pweight", len(contents.coefficients) == 1
    # Without mse, Stata would centre on the mean of each stratum's replicates.
    mse = " mse" if contents.center == "full" or not is_uniform else ""
    svyset = f"svyset [{kind}={weight}], vce(jackknife){mse} dof({contents.df}){_CONTINUED}"
    if is_uniform:
        return [f"{svyset}jkrweight({span}, multiplier({contents.coefficients[0]!r}))"]
    # The options multiplier() and stratum() set the same characteristics, but take at most 2,500 numbers.
    return [
        "local left `multipliers'",
        "local left_strata `strata'",
        f"foreach replicate of varlist {span} {{",
        "    gettoken multiplier left : left",
        "    char `replicate'[jk_multiplier] `multiplier'",
        "    gettoken stratum left_strata : left_strata",
        "    char `replicate'[jk_stratum] `stratum'",
        "}",
        f"{svyset}jkrweight({span})",
    ]


def _rubins_rules(draws: list[str], df: int) -> list[str]:
    return [
        "* Rubin's rules: the estimate, its standard error, and Barnard and Rubin's degrees of freedom.",
        "capture matrix drop fits",
        f"foreach draw of varlist {wrapped(draws, ' ', _CONTINUED)} {{",
        "    quietly svy: mean `draw'",
        "    matrix fits = nullmat(fits) \\ (el(e(b), 1, 1), el(e(V), 1, 1))",
        "}",
        'mata: f = st_matrix("fits")',
        "mata: b = (1 + 1 / rows(f)) * variance(f[., 1])",
        "mata: t = mean(f[., 2]) + b",
        f"mata: mean(f[., 1]), sqrt(t), 1 / ((b / t)^2 / (rows(f) - 1) + {df + 3} / ({df * (df + 1)} * (1 - b / t)))",
    ]
