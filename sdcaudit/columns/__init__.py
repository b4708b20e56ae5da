"""What each column is: its name in the header, its checked values, and its meaning."""

from sdcaudit.columns.names import Names, columns_among, find_column, find_columns, split_names
from sdcaudit.columns.values import (
    as_numbers,
    cell_codes,
    count_values,
    describe_rows,
    full_weight,
    identifier_codes,
    label_text,
    level_codes,
    weight_values,
    with_columns,
)

__all__ = [
    "Names",
    "as_numbers",
    "cell_codes",
    "columns_among",
    "count_values",
    "describe_rows",
    "find_column",
    "find_columns",
    "full_weight",
    "identifier_codes",
    "label_text",
    "level_codes",
    "split_names",
    "weight_values",
    "with_columns",
]
