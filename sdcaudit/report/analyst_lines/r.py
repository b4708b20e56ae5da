"""Lines for R's survey package. A name from the data enters only as an escaped string, unless it is plain."""

import re

from sdcaudit.report.analyst_lines.contents import Contents, PublicTable, is_plain, numbered_prefix, wrapped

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


def r_lines(contents: Contents) -> str:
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


def _table(table: PublicTable, suffix: str) -> list[str]:
    data = f"data{suffix}"
    variable = f"~{table.variable}" if is_plain(table.variable) else f"{data}[[{quoted(table.variable)}]]"
    parts = []
    for number, (weight, replicates) in enumerate(table.weights.items(), start=1):
        ending = suffix + (f".{number}" if number > 1 else "")
        opening = f"{data} <- {table.import_lines.r.format(file=quoted(table.file.name))}"
        for names, codes in table.missing:
            opening += f"\n{data} <- without_codes({data}, {name_list(names)}, c({wrapped(codes, ', ', _CONTINUED)}))"
        parts.append(f"""\
{opening if number == 1 else "# Another weight, with its own replicates."}
design{ending} <- replicate_design({data}, {quoted(weight)}, {name_list(replicates)})
result{ending} <- svymean({variable}, design{ending}, na.rm = TRUE)
print(result{ending})
print(confint(result{ending}, df = degf(design{ending})))""")
    if table.draws:
        parts.append(f"""\
# Rubin's rules. mitools::MIcombine(fits) gives the same estimate and error. The df are Barnard and Rubin's.
fits <- lapply({name_list(list(table.draws))}, function(draw) svymean({data}[[draw]], design{suffix}, na.rm = TRUE))
estimates <- sapply(fits, coef)
between <- (1 + 1 / length(fits)) * var(estimates)
variance <- mean(sapply(fits, vcov)) + between
share <- between / variance
df <- degf(design{suffix})
df <- 1 / (share^2 / (length(fits) - 1) + (df + 3) / (df * (df + 1) * (1 - share)))
combined{suffix} <- c(estimate = mean(estimates), se = sqrt(variance), df = df)
print(combined{suffix})""")
    return parts


def name_list(names: list[str]) -> str:
    prefix = numbered_prefix(names)
    if prefix is not None:
        return f"paste0({quoted(prefix)}, 1:{len(names)})"
    return "c(" + wrapped([quoted(name).replace(" ", "\\U{20}") for name in names], ", ", _CONTINUED) + ")"


def quoted(text: str) -> str:
    return '"' + re.sub(r"[^A-Za-z0-9_. -]", lambda match: f"\\U{{{ord(match[0]):x}}}", text) + '"'
