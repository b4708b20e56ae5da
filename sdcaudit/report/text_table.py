"""Tables for the terminal."""

import pandas as pd

TABLE_INDENT = "  "
"""Starts each line of a table, which must not be wrapped."""


def text_table(table: pd.DataFrame, formats: dict[str, str]) -> list[str]:
    """Lay a table out in columns. Those with a format are numbers, and are set to the right."""
    columns = []
    for name, column in table.items():
        spell = formats.get(str(name), "{}").format
        heading = str(name).replace("_", " ").replace("se ", "SE ").replace(" se", " SE")
        cells = [heading, *("" if pd.isna(value) else spell(value) for value in column)]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if name in formats else cell.ljust(width) for cell in cells])
    return [TABLE_INDENT + "  ".join(row).rstrip() for row in zip(*columns, strict=True)] if len(table) else []
