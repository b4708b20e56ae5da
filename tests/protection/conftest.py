from tests.risk.conftest import matches, population, random_codes, survey  # noqa: F401
