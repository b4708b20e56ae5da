import os
from pathlib import Path
from types import SimpleNamespace

# Tests run in parallel processes; numeric threads on top of that only fight for the cores.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("repeatable", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("repeatable")

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
QUICK = ("columns", "demo", "estimation", "files", "masking", "plan", "precision", "protection", "replication", "risk")


def pytest_itemcollected(item):
    if item.path.relative_to(Path(__file__).parent).parts[0] in QUICK:
        item.add_marker("quick")


@pytest.fixture(scope="session", autouse=True)
def fixed_seed():
    """Make runs without a seed repeatable, those of shared fixtures too."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sdcaudit.workspace.fresh_seed", lambda: 2**50)
        yield


@pytest.fixture(scope="module", autouse=True)
def blank_charts(request):
    """Laying charts out is half of a small audit. They are still drawn everywhere, but laid out only where tested."""
    with pytest.MonkeyPatch.context() as patch:
        if request.path.parent.name != "report" and request.path.name not in ("test_demo.py", "test_examples.py"):
            patch.setattr("sdcaudit.report.charts.canvas._as_svg", lambda figure: b"<svg/>")
        yield


@pytest.fixture(scope="session")
def real_path():
    """Return the path of a real survey file, or skip the test where it is absent."""

    def find(name):
        if not (REAL_DATA / name).exists():
            pytest.skip(f"the real survey file {name} is not in ../shared/data")
        return REAL_DATA / name

    return find


@pytest.fixture(scope="session")
def real_data(real_path):
    """Return a real Parquet file by its name without the ending, or skip the test where it is absent."""
    return lambda name: pd.read_parquet(real_path(f"{name}.parquet"))


@pytest.fixture(scope="session")
def small_survey():
    """About 1,100 synthetic records in 12 strata of 2 PSUs, in design order and with a running id. Do not change it."""
    from sdcaudit.demo.population import make_population
    from sdcaudit.demo.survey import draw_sample

    rng = np.random.default_rng(7)
    sample = draw_sample(make_population(rng, n_strata=12), rng, segments_per_psu=4, households_per_segment=5)
    columns = "stratum psu household psu_probability weight region sex age age_group income bmi smoker owns_home"
    survey = sample[columns.split()].reset_index(drop=True)
    return survey.assign(stratum=survey["stratum"] + 770_000, psu=survey["psu"] + 880_000, person=survey.index + 1)


@pytest.fixture
def small_plan():
    """A plan for `small_survey`, as nested dicts."""
    return {
        "format_version": 1,
        "design": {"weight": "weight", "stratum": "stratum", "psu": "psu"},
        "masking": [{"method": "balanced-swap", "rate": 0.7}],
        "release": {"drop": ["household", "region", "age"], "renumber": ["person"]},
        "attack": {"baseline": False},
        "risk": {"keys": ["sex", "age_group"], "psu_probability": "psu_probability"},
        "policy": {"min_effective_df": 3, "max_se_error": 0.5, "max_se_bias": 0.3},
    }


@pytest.fixture
def run_cli(capsys):
    """Run the command line in this process, and return its exit status, standard output and standard error."""
    from sdcaudit.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return SimpleNamespace(status=stopped.value.code, **capsys.readouterr()._asdict())

    return run
