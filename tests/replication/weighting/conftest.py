import pytest

from sdcaudit.replication.design_settings import DesignSettings, build_design


@pytest.fixture(scope="session")
def design(people):
    return build_design(people, DesignSettings(weight="weight", stratum="stratum", psu="psu"))[0]


@pytest.fixture(scope="session")
def fay(design, replicate):
    return replicate(design, "fay")
