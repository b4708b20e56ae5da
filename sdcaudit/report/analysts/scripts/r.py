"""Lines for R's survey package. A name from the data enters only as an escaped string, unless it is plain."""

import re

from sdcaudit.report.analysts.contents import Contents, PublicTable, is_plain, numbered_prefix, wrapped

_CONTINUED = "\n  "
_WITHOUT_CODES = """\
# Missing-value codes are no values.
without_codes <- function(data, names, codes) {
  for (name in names) {
    values <- suppressWarnings(as.numeric(data[[name]]))
    data[[name]] <- replace(values, values %in% codes, NA)
  }
  data
}"""


def script(contents: Contents) -> str:
    """Return a script that ends with `design` and `result` for the main weight, and more of each for the others."""
    main, rscales = contents.tables[0], contents.rscales
    multipliers = f"rep({rscales[0]!r}, {len(rscales)})"
    if len(set(rscales)) > 1:
        multipliers = "c(\n      " + wrapped(rscales, ", ", "\n      ") + "\n    )"
    package = main.import_lines.r_package
    parts = [
        f"""\
# Needs {f"the packages survey and {package}" if package else "the package survey"}.
library(survey)
# survey counts the degrees of freedom afresh in a subset, and gets too many. This keeps the right number.
registerS3method("degf", "fixed_df", function(design, ...) design$fixed_df, envir = asNamespace("survey"))
replicate_design <- function(data, weight, replicates) {{
  design <- svrepdesign(
    data = data, weights = data[[weight]], repweights = data[replicates],
    type = "other", combined.weights = TRUE, mse = {"TRUE" if contents.center == "full" else "FALSE"},
    scale = {contents.scale!r}, rscales = {multipliers}
  )
  design$degf <- design$fixed_df <- {contents.df}
  structure(design, class = c("fixed_df", class(design)))
}}"""
    ]
    parts += [_WITHOUT_CODES] * any(table.missing for table in contents.tables)
    for table in contents.tables:
        parts += _table(table, "" if table is main else f"_{table.stem}")
    return "\n\n".join(parts)


def pooling(contents: Contents, tables: list[PublicTable]) -> str:
    """Return the lines that follow `script`, for a pooled mean and a change. The latest of the `tables` is last."""
    *earlier, main = tables
    frames = [table.import_lines.r.format(file=_quoted(table.file.name)) for table in earlier] + ["data"]
    parts = ",\n".join(
        f"  part({frame}, {_quoted(table.weight)}, {number})"
        for number, (frame, table) in enumerate(zip(frames, tables, strict=True), start=1)
    )
    cleaning = "".join(f"  {line}\n" for line in _cleaning(main, "data"))
    return f"""\
replicates <- {_names(main.weights[main.weight])}
part <- function(data, weight, release) {{
{cleaning}  weights <- data.frame(weight = data[[weight]], data[replicates]) / {len(tables)}
  data.frame(release = release, y = data[[{_quoted(main.variable)}]], weights)
}}
stacked <- replicate_design(rbind(
{parts}
), "weight", replicates)
pooled <- svymean(~y, stacked, na.rm = TRUE)
print(pooled)
# The change since the release before.
by_release <- svyby(~y, ~release, stacked, svymean, na.rm = TRUE, covmat = TRUE)
change <- svycontrast(by_release, c({", ".join(["0"] * (len(tables) - 2) + ["-1", "1"])}))
print(change)
print(confint(change, df = degf(stacked)))"""


def _table(table: PublicTable, suffix: str) -> list[str]:
    data = f"data{suffix}"
    variable = f"~{table.variable}" if is_plain(table.variable) else f"{data}[[{_quoted(table.variable)}]]"
    reading = f"{data} <- {table.import_lines.r.format(file=_quoted(table.file.name))}"
    opening, parts = "\n".join([reading, *_cleaning(table, data)]), []
    for number, (weight, replicates) in enumerate(table.weights.items(), start=1):
        ending = suffix + (f".{number}" if number > 1 else "")
        parts.append(f"""\
{opening if number == 1 else "# Another weight, with its own replicates."}
design{ending} <- replicate_design({data}, {_quoted(weight)}, {_names(replicates)})
result{ending} <- svymean({variable}, design{ending}, na.rm = TRUE)
print(result{ending})
print(confint(result{ending}, df = degf(design{ending})))""")
    if table.draws:
        parts.append(f"""\
# Rubin's rules. mitools::MIcombine(fits) gives the same estimate and error. The df are Barnard and Rubin's.
fits <- lapply({_names(list(table.draws))}, function(draw) svymean({data}[[draw]], design{suffix}, na.rm = TRUE))
estimates <- sapply(fits, coef)
between <- (1 + 1 / length(fits)) * var(estimates)
variance <- mean(sapply(fits, vcov)) + between
share <- between / variance
df <- degf(design{suffix})
df <- 1 / (share^2 / (length(fits) - 1) + (df + 3) / (df * (df + 1) * (1 - share)))
combined{suffix} <- c(estimate = mean(estimates), se = sqrt(variance), df = df)
print(combined{suffix})""")
    return parts


def _cleaning(table: PublicTable, data: str) -> list[str]:
    return [
        f"{data} <- without_codes({data}, {_names(names)}, c({wrapped(codes, ', ', _CONTINUED)}))"
        for names, codes in table.missing
    ]


def _names(names: list[str]) -> str:
    prefix = numbered_prefix(names)
    if prefix is not None:
        return f"paste0({_quoted(prefix)}, 1:{len(names)})"
    return "c(" + wrapped([_quoted(name).replace(" ", "\\U{20}") for name in names], ", ", _CONTINUED) + ")"


def _quoted(text: str) -> str:
    return '"' + re.sub(r"[^A-Za-z0-9_. -]", lambda match: f"\\U{{{ord(match[0]):x}}}", text) + '"'
