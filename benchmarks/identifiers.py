"""How many planted direct identifiers are found, and how often ordinary columns raise a false alarm."""

import time

import numpy as np
import pandas as pd
from faker import Faker

from benchmarks.common import REAL_DATA, markdown_table, write_report
from sdcaudit.columns.identifiers.finding import find_identifiers
from sdcaudit.columns.meaning import read_meanings
from sdcaudit.files.source import open_source
from tests.columns.planted import IDENTIFIERS, ORDINARY, Maker, in_few_cells

SIZES, SEEDS = (100, 1_000), range(2)
LOCALES = ("en_IN", "cs_CZ", "el_GR", "fi_FI", "he_IL", "hu_HU", "id_ID", "no_NO", "uk_UA", "vi_VN", "zh_TW", "es_ES")
IN_ANY_CELL = ("name", "address", "email", "phone_number", "ssn", "iban", "credit_card_number", "ipv4", "sentence")
IN_ALL_CELLS = ("first_name", "last_name", "user_name", "license_plate", "date_of_birth")


def faked(locale: str, kind: str) -> Maker:
    def make(rng: np.random.Generator, n: int) -> list[str]:
        faker = Faker(locale)
        faker.seed_instance(int(rng.integers(2**31)))
        return [str(getattr(faker, kind)()) for _ in range(n)]

    return make


def outcome(what: str, makers: dict[str, Maker], trials: list[tuple[int, int]], *, expected: bool) -> dict[str, object]:
    wrong = []
    for (name, make), (size, seed) in ((item, trial) for item in makers.items() for trial in trials):
        column = pd.DataFrame({"v1": make(np.random.default_rng([100 + seed, size]), size)})
        wrong += [name] * (bool(find_identifiers(read_meanings(column).values())) != expected)
    total = len(makers) * len(trials)
    return {
        "Columns": what,
        "Tried": total,
        "Right, %": 100 * (1 - len(wrong) / total),
        "Wrong": "; ".join(dict.fromkeys(wrong)),
    }


def real_files() -> pd.DataFrame:
    rows = []
    for path in sorted(path for path in REAL_DATA.iterdir() if path.suffix not in (".md", ".csv")):
        source = open_source(path)
        data, start = source.read(), time.process_time()
        found = find_identifiers(read_meanings(data, labels=source.labels).values())
        rows.append(
            {"File": path.name, "Columns": data.shape[1], "Alarms": len(found), "Seconds": time.process_time() - start}
        )
    return pd.DataFrame(rows)


def main() -> None:
    trials = [(size, seed) for size in SIZES for seed in SEEDS]
    whole = {f"{kind} ({locale})": faked(locale, kind) for locale in LOCALES for kind in (*IN_ANY_CELL, *IN_ALL_CELLS)}
    few = {
        f"{kind} ({locale})": in_few_cells(faked(locale, kind), ORDINARY["answers"])
        for locale in LOCALES
        for kind in IN_ANY_CELL
    }
    results = [
        outcome("Our identifiers", IDENTIFIERS, trials, expected=True),
        outcome("Faker's, in every cell", whole, [(400, 0)], expected=True),
        outcome("Faker's, in three cells", few, [(400, 0)], expected=True),
        outcome("Ordinary answers", ORDINARY, trials, expected=False),
    ]
    write_report(
        "identifiers",
        "Direct identifiers",
        "Each generated column is named v1 and has no label, so only its values can tell. Our own kinds are those of "
        f"the tests, with other seeds. The Faker library makes the others, for {len(LOCALES)} countries.",
        markdown_table(pd.DataFrame(results), digits=1),
        "## Real public-use files",
        "They hold no direct identifier, so every alarm would be false.",
        markdown_table(real_files(), digits=2),
    )


if __name__ == "__main__":
    main()
