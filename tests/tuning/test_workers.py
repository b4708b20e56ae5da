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


def test_short_work_stays_in_this_process_unless_more_are_asked_for(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    small, huge = (SimpleNamespace(data=SimpleNamespace(size=size)) for size in (10**5, 10**9))
    assert [Workers(None).count(*case) for case in ((small, 2), (small, 60), (huge, 600))] == [1, 8, 1]
    assert Workers(3).count(small, 2) == 3
