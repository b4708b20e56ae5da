"""Lines for SAS 9.4."""

from sdcaudit.report.analyst_lines.contents import (
    Contents,
    PlainNames,
    PublicTable,
    conversion,
    numbered_prefix,
    wrapped,
)

_RUBINS_RULES = """\
proc sql;
  create table combined as
    select count(*) as m, mean(Mean) as estimate, mean(StdErr**2) as u, (1 + 1 / count(*)) * var(Mean) as b from fits;
  select estimate, sqrt(u + b) as standard_error,
    1 / ((b / (u + b))**2 / (m - 1) + ({df} + 3) / ({df} * ({df} + 1) * u / (u + b))) as df from combined;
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


def _table(table: PublicTable, contents: Contents, plain: PlainNames) -> list[str]:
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
    for columns, codes in table.missing:
        reader += _without_codes([plain(column, "CODED") for column in columns], codes)
    parts = ["\n".join([*(f"/* {line} */" for line in conversion(table)), reader, means(main, variable)])]
    if table.draws:
        draws = wrapped([plain(draw, "DRAW") for draw in table.draws], " ", "\n    ")
        fits = means(main, draws, "\n  ods output Statistics=fits;")
        parts.append(
            f"/* Rubin's rules, with Barnard and Rubin's df. */\n{fits}\n{_RUBINS_RULES.format(df=contents.df)}"
        )
    return parts + [f"/* Another weight, with its own replicates. */\n{means(weight, variable)}" for weight in others]


def _without_codes(columns: list[str], codes: list[float]) -> str:
    """Return a step that blanks the codes. A column that was imported as text, for its tags, becomes numeric."""
    blank = f" if _value in ({wrapped(codes, ' ', chr(10) + '    ')}) then _value = .;" if codes else ""
    steps = (
        f"data release(drop={name} rename=(_value={name}));\n"
        f"  set release; _value = input(cats({name}), ?? best32.);{blank}\nrun;"
        for name in columns
    )
    return "\n".join(["\n/* Missing-value codes are no values. */", *steps])
