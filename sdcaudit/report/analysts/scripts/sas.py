"""Lines for SAS 9.4."""

from sdcaudit.report.analysts.contents import (
    Contents,
    PlainNames,
    PublicTable,
    conversion,
    numbered_prefix,
    wrapped,
)

_CONTINUED = "\n    "
_MEANS = "proc surveymeans data={data} varmethod=jackknife mean stderr clm;\n{design}\n  var {variables};{output}\nrun;"
_RUBINS_RULES = """\
proc sql;
  create table combined as
    select count(*) as m, mean(Mean) as estimate, mean(StdErr**2) as u, (1 + 1 / count(*)) * var(Mean) as b from fits;
  select estimate, sqrt(u + b) as standard_error,
    1 / ((b / (u + b))**2 / (m - 1) + ({df} + 3) / ({df} * ({df} + 1) * u / (u + b))) as df from combined;
quit;"""


def script(contents: Contents) -> str:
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


def pooling(contents: Contents, tables: list[PublicTable]) -> str:
    """Return a program for a pooled mean and a change. The latest of the `tables` is last."""
    plain, count = PlainNames(), len(tables)
    span = _span(tables[-1].weights[tables[-1].weight], plain)
    parts = [
        f"""\
{_reading(table, plain)}
data part{number} (keep=pooled_y pooled_weight pooled_release {span});
  set release;
  array replicates {span};
  do _i = 1 to dim(replicates); replicates[_i] = replicates[_i] / {count}; end;
  pooled_y = {plain(table.variable, "VARIABLE")};
  pooled_weight = {plain(table.weight, "WEIGHT")} / {count};
  pooled_release = {number};
run;"""
        for number, table in enumerate(tables, start=1)
    ]
    design = _design(contents, "pooled_weight", span)
    parts.append(f"""\
data stacked; set part1-part{count}; run;
{_MEANS.format(data="stacked", design=design, variables="pooled_y", output="")}
/* The change since the release before. */
proc surveyreg data=stacked varmethod=jackknife;
{design}
  class pooled_release;
  model pooled_y = pooled_release;
  estimate 'change' pooled_release {" ".join(["0"] * (count - 2) + ["-1", "1"])};
run;""")
    return "\n".join([*(f"/* {line} */" for line in plain.advice), *parts])


def _table(table: PublicTable, contents: Contents, plain: PlainNames) -> list[str]:
    def means(weight: str, variables: str, output: str = "") -> str:
        design = _design(contents, plain(weight, "WEIGHT"), _span(table.weights[weight], plain))
        return _MEANS.format(data="release", design=design, variables=variables, output=output)

    main, *others = table.weights
    variable = plain(table.variable, "VARIABLE")
    parts = [f"{_reading(table, plain)}\n{means(main, variable)}"]
    if table.draws:
        draws = wrapped([plain(draw, "DRAW") for draw in table.draws], " ", _CONTINUED)
        fits = means(main, draws, "\n  ods output Statistics=fits;")
        parts.append(
            f"/* Rubin's rules, with Barnard and Rubin's df. */\n{fits}\n{_RUBINS_RULES.format(df=contents.df)}"
        )
    return parts + [f"/* Another weight, with its own replicates. */\n{means(weight, variable)}" for weight in others]


def _reading(table: PublicTable, plain: PlainNames) -> str:
    cleaning = (_without_codes([plain(name, "CODED") for name in names], codes) for names, codes in table.missing)
    comments = (f"/* {line} */" for line in conversion(table))
    return "\n".join([*comments, table.import_lines.sas.format(stem=table.stem), *cleaning])


def _span(names: list[str], plain: PlainNames) -> str:
    return ("-" if numbered_prefix(names) else "--").join(plain(names[end], "REPLICATE") for end in (0, -1))


def _design(contents: Contents, weight: str, span: str) -> str:
    negative, coefficients = (
        "negative " if contents.has_negative else "",
        wrapped(contents.coefficients, " ", _CONTINUED),
    )
    return f"  weight {weight};\n  repweights {span} / {negative}df={contents.df} jkcoefs={coefficients};"


def _without_codes(columns: list[str], codes: list[float]) -> str:
    """Return a step that blanks the codes. A column that was imported as text, for its tags, becomes numeric."""
    blank = f" if _value in ({wrapped(codes, ' ', _CONTINUED)}) then _value = .;" if codes else ""
    steps = (
        f"data release(drop={name} rename=(_value={name}));\n"
        f"  set release; _value = input(cats({name}), ?? best32.);{blank}\nrun;"
        for name in columns
    )
    return "\n".join(["/* Missing-value codes are no values. */", *steps])
