"""A lack of memory shows in many ways. These errors were seen under `ulimit -v`."""

import errno

import pandas as pd
import pyarrow as pa
import pytest

from sdcaudit.errors import DataError
from sdcaudit.files.formats import parquet
from sdcaudit.files.output.folder import OutputFolder
from sdcaudit.files.source import open_source
from sdcaudit.files.writing import write_table

ERRORS = [
    MemoryError(),
    pa.ArrowMemoryError("malloc of size 2400000 failed"),
    pa.ArrowException("Unknown error: Failed to launch worker thread: Resource temporarily unavailable"),
    ImportError("_pocketfft_umath.so: failed to map segment from shared object"),
    RuntimeError("can't start new thread"),
    OSError(errno.ENOMEM, "Cannot allocate memory"),
]


@pytest.mark.parametrize("error", ERRORS, ids=lambda error: type(error).__name__)
def test_reading_and_writing_blame_the_memory_and_leave_nothing(error, tmp_path, monkeypatch):
    def fail(*arguments, **keywords):
        raise error

    frame = pd.DataFrame({"weight": [1.0, 2.0]})
    write_table(tmp_path / "survey.parquet", frame)
    monkeypatch.setattr(parquet.pq.ParquetFile, "read", fail)
    with pytest.raises(DataError, match="memory ran out"):
        open_source(tmp_path / "survey.parquet").read()

    monkeypatch.setattr(parquet.pq.ParquetWriter, "write_table", fail)
    with pytest.raises(MemoryError), OutputFolder(tmp_path / "out") as folder:
        write_table(folder.public("release.parquet"), frame)
    assert not (tmp_path / "out").exists()
