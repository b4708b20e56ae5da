"""Tables that show another table differently: under other names, or with its replicate weights multiplied out."""

from collections.abc import Mapping

import pandas as pd

from sdcaudit.columns import weight_values
from sdcaudit.files.labels import Labels
from sdcaudit.files.tables import Table, clean_names


class RenamedTable(Table):
    """A table in which some columns have other names. `names` maps the old ones to the new."""

    def __init__(self, table: Table, names: Mapping[str, str]) -> None:
        self._table = table
        self.columns = clean_names(names.get(name, name) for name in table.columns)
        self._old = dict(zip(self.columns, table.columns, strict=True))
        self.n_records, self.notes = table.n_records, table.notes
        self.labels: Labels = {names.get(name, name): item for name, item in table.labels.items()}

    def read(self, columns: list[str], n_rows: int | None = None) -> pd.DataFrame:
        return self._table.read([self._old[name] for name in columns], n_rows).set_axis(columns, axis=1)

    def misread(self, columns: list[str]) -> tuple[str, int] | None:
        return self._table.misread([self._old[name] for name in columns])


class MultipliedTable(Table):
    """A table in which each replicate weight is the product of two stored columns, and a blank in either is 0.

    The Survey of Consumer Finances publishes its bootstrap so: a weight, and the number of times a record was drawn.
    """

    def __init__(self, table: Table, multiplicities: Mapping[str, str]) -> None:
        self._table, self._multiplicities = table, multiplicities
        self.columns, self.n_records, self.notes = table.columns, table.n_records, table.notes
        self.labels = {name: item for name, item in table.labels.items() if name not in multiplicities}

    def read(self, columns: list[str], n_rows: int | None = None) -> pd.DataFrame:
        products = {}
        for name in filter(self._multiplicities.__contains__, columns):
            weight, times = (
                column for _, column in self._table.read([name, self._multiplicities[name]], n_rows).items()
            )
            products[name] = weight_values(weight.fillna(0), negative_ok=True) * weight_values(times.fillna(0))
        others = self._table.read([name for name in columns if name not in products], n_rows)
        return pd.DataFrame({name: products[name] if name in products else others[name] for name in columns})
