import pytest

from tests.release.quick import release
from tests.series.releases import draw_year, plan_for


@pytest.fixture(scope="session")
def first(tmp_path_factory):
    """A first year, and the folder of its blind release. Change neither."""
    data, folder = draw_year(1), tmp_path_factory.mktemp("series") / "2025"
    release(plan_for(precision={"domains": ["group"]}), data, folder)
    return data, folder
