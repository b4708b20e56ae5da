"""Lines for SAS 9.4."""

from sdcaudit.report.analyst_lines.contents import Contents, PlainNames, Table, conversion, numbered_prefix, wrapped

_RUBINS_RULES = """\
proc sql;
  select mean(Mean) as estimate, sqrt(mean(StdErr**2) + (1 + 1 / count(*)) * var(Mean)) as standard_error from fits;
quit;"""


def sas_lines(contents: Contents) -> str:
    """Return a program. A name that is not plain becomes a placeholder."""
    plain = PlainNames()
    body = [part for table in contents.tables for part in _table(table, contents, plain)]
    comments = [*plain.advice, "JKCOEFS takes the multipliers, whichever method made the weights."]
    if contents.center != "full":
        comments.append("SAS centres on the full-sample estimate, which makes its standard errors slightly larger.")
    if contents.has_negative:
        comments.append("Some replicate weights are negative. Older versions of SAS/STAT lack the NEGATIVE option.")
    opening = [*(f"/* {line} */" for line in comments), "options nofmterr;  /* Go on if a format is not known. */"]
    return "\n\n".join(["\n".join(opening), *body])


def _table(table: Table, contents: Contents, plain: PlainNames) -> list[str]:
    def means(weight: str, variables: str, output: str = "") -> str:
        names = table.weights[weight]
        span = ("-" if numbered_prefix(names) else "--").join(plain(names[end], "REPLICATE") for end in (0, -1))
        coefficients = wrapped(contents.coefficients, " ", "\n    ")
        return f"""\
proc surveymeans data=release varmethod=jackknife mean stderr clm;
  weight {plain(weight, "WEIGHT")};
  repweights {span} / {"negative " if contents.has_negative else ""}df={contents.df} jkcoefs={coefficients};
  var {variables};{output}
run;"""

    main, *others = table.weights
    variable = plain(table.variable, "VARIABLE")
    reader = table.import_lines.sas.format(stem=table.stem)
    parts = ["\n".join([*(f"/* {line} */" for line in conversion(table)), reader, means(main, variable)])]
    if table.draws:
        draws = wrapped([plain(draw, "DRAW") for draw in table.draws], " ", "\n    ")
        fits = means(main, draws, "\n  ods output Statistics=fits;")
        parts.append(f"/* Rubin's rules. */\n{fits}\n{_RUBINS_RULES}")
    return parts + [f"/* Another weight, with its own replicates. */\n{means(weight, variable)}" for weight in others]
