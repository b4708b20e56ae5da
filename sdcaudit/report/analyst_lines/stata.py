"""Lines for Stata 16 and later."""

from sdcaudit.report.analyst_lines.contents import Contents, PlainNames, PublicTable, conversion, wrapped

_MOST_IN_BASIC, _MOST_BY_DEFAULT = 2_048, 5_000
_LEAST_MULTIPLIER = 1e-30  # Stata ignores them all if one is 0.
_CONTINUED = " ///\n    "


def stata_lines(contents: Contents) -> str:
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


def _table(table: PublicTable, contents: Contents, plain: PlainNames) -> list[str]:
    def name(column: str, role: str) -> str:
        return plain(column.lower() if table.import_lines.lower_case else column, role)

    reader = table.import_lines.stata.format(stem=table.stem)
    for columns, codes in table.missing:
        listed = wrapped([name(column, "CODED") for column in columns], " ", _CONTINUED)
        reader += f"\nquietly destring {listed}, replace"
        reader += f"\nmvdecode {listed}, mv({wrapped(codes, ' ', _CONTINUED)})" if codes else ""
    # Without mse, Stata would centre on the mean of each stratum's replicates.
    is_mse = contents.center == "full" or len(contents.coefficients) > 1
    options = f"vce(jackknife){' mse' if is_mse else ''} dof({contents.df})"
    parts: list[str] = []
    for weight, replicates in table.weights.items():
        lines = (
            ["* Another weight, with its own replicates."]
            if parts
            else [*(f"* {line}" for line in conversion(table)), reader]
        )
        span = f"{name(replicates[0], 'REPLICATE')}-{name(replicates[-1], 'REPLICATE')}"
        if len(contents.coefficients) == 1:
            span += f", multiplier({contents.coefficients[0]!r})"
        else:  # The options multiplier() and stratum() set the same characteristics, but take at most 2,500 numbers.
            lines += [
                "local left `multipliers'",
                "local left_strata `strata'",
                f"foreach replicate of varlist {span} {{",
                "    gettoken multiplier left : left",
                "    char `replicate'[jk_multiplier] `multiplier'",
                "    gettoken stratum left_strata : left_strata",
                "    char `replicate'[jk_stratum] `stratum'",
                "}",
            ]
        kind = "iweight" if contents.has_negative else "pweight"
        lines += [
            f"svyset [{kind}={name(weight, 'WEIGHT')}], {options}{_CONTINUED}jkrweight({span})",
            f"svy: mean {name(table.variable, 'VARIABLE')}",
        ]
        if table.draws and not parts:
            lines += _rubins_rules([name(draw, "DRAW") for draw in table.draws], contents.df)
        parts.append("\n".join(lines))
    return parts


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
