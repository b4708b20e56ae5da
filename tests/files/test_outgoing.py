"""Writing and reading back share one way of ordering the rows, so it is held against Arrow's own."""

import numpy as np
import pyarrow as pa
import pytest

from sdcaudit.errors import DataError
from sdcaudit.files.labels import NO_LABELS
from sdcaudit.files.outgoing import Outgoing, WeightSet
from sdcaudit.files.read_back import compare_written
from sdcaudit.files.writing import write_outgoing

RNG = np.random.default_rng(0)
N = 2500
COLUMNS = {
    f"{name} {blanks}": pa.array(values, mask=RNG.random(N + 3) < blanks)[3:]  # A slice starts inside its buffers.
    for name, values in {
        "code": RNG.integers(-128, 128, N + 3),
        "id": RNG.integers(2**62, size=N + 3),
        "amount": RNG.normal(size=N + 3),
        "text": RNG.choice(["a", "b"], N + 3),
    }.items()
    for blanks in (0, 0.2)
}
WEIGHTS = RNG.random((N, 2))
TABLE = Outgoing(
    COLUMNS, dict.fromkeys(COLUMNS, NO_LABELS), RNG.permutation(N), [WeightSet("w", ["r1", "r2"], WEIGHTS.__getitem__)]
)


def test_the_blocks_hold_every_row_in_the_order_of_the_release():
    blocks = [pa.table(block, TABLE.names) for block in TABLE.blocks(11_000)]
    expected = pa.table(COLUMNS | {"r1": WEIGHTS[:, 0], "r2": WEIGHTS[:, 1]}).take(TABLE.order)
    assert len(blocks) == 3
    assert pa.concat_tables(blocks).equals(expected)


def test_a_key_that_leads_to_other_rows_stops_the_release(tmp_path):
    write_outgoing(path := tmp_path / "release.parquet", TABLE)
    assert list(compare_written(path, TABLE, np.argsort(TABLE.order))) == TABLE.names
    with pytest.raises(DataError, match="key does not lead"):
        compare_written(path, TABLE, np.roll(np.argsort(TABLE.order), 1))
