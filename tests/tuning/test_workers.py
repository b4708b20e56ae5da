from types import SimpleNamespace

import joblib
import numpy as np

from sdcaudit.tuning.workers import Workers


def test_large_columns_reach_the_workers_without_a_temporary_file(tmp_path, monkeypatch):
    monkeypatch.setenv("JOBLIB_TEMP_FOLDER", str(tmp_path))
    study = SimpleNamespace(data=np.arange(1_000_000.0))

    def files_seen(study):
        return type(study.data).__name__, sum(path.is_file() for path in tmp_path.rglob("*"))

    assert Workers(2).map(files_seen, [(study,)] * 2, 2) == [("ndarray", 0)] * 2
    assert joblib.Parallel(n_jobs=2)([joblib.delayed(files_seen)(study)]) == [("memmap", 1)]
