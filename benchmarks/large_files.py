"""Large generated files for timing whole commands. Each is written a block at a time."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

STRATA = 79
CENSUS_LEVELS = (90, 20, 12, 8, 6, 5, 3, 2)


def noisy_fay(n_records: int) -> Iterator[pd.DataFrame]:
    """Yield a published file: 80 Fay replicates of 158 PSUs, with noise of ±30% on every weight."""
    from sdcaudit.replication.schemes.hadamard import hadamard

    rng = np.random.default_rng(0)
    signs = hadamard(80)[1:]
    factors = 1 + 0.5 * np.stack([signs, -signs], axis=1).reshape(2 * STRATA, 80)
    for n in _block_sizes(n_records):
        psu, weight = rng.integers(2 * STRATA, size=n), rng.lognormal(5, 0.5, n)
        replicates = weight[:, None] * factors[psu] * rng.uniform(0.7, 1.3, (n, 80))
        columns = {"weight": weight, "psu": psu, "sex": rng.integers(2, size=n), "income": rng.lognormal(10, 1, n) // 1}
        yield pd.DataFrame(columns | {f"repw{r + 1}": replicates[:, r] for r in range(80)})


def census_keys(n_records: int) -> Iterator[pd.DataFrame]:
    """Yield eight skewed, correlated keys. Three of them lack 5% of their values."""
    rng = np.random.default_rng(1)
    trait = rng.normal(size=n_records)
    data = pd.DataFrame({"weight": rng.uniform(20, 400, n_records)})
    for number, size in enumerate(CENSUS_LEVELS):
        rank = (trait + 2 * rng.normal(size=n_records)).argsort().argsort() / n_records
        key = pd.Series((rank**2 * size).astype(np.int64))
        data[f"key{number}"] = key.mask(rng.random(n_records) < 0.05) if 1 <= number <= 3 else key
    yield data


def survey(n_records: int, n_columns: int = 100) -> Iterator[pd.DataFrame]:
    """Yield a confidential file of 158 PSUs that differ a little. Its columns are amounts, flags and codes in turn."""
    rng = np.random.default_rng(2)
    areas = rng.normal(0, 0.1, (2 * STRATA, n_columns))
    for n in _block_sizes(n_records):
        psu = rng.integers(2 * STRATA, size=n)
        columns = {"stratum": psu // 2, "psu": psu % 2, "weight": rng.lognormal(4, 0.5, n).round(3)}
        trait = rng.normal(size=n)
        for number in range(n_columns - len(columns)):
            value = areas[psu, number] + 0.5 * trait + rng.normal(size=n)
            if number % 3 == 0:
                columns[f"v{number}"] = np.where(rng.random(n) < 0.02, np.nan, np.exp(5 + 0.5 * value).round(1))
            else:
                columns[f"v{number}"] = np.searchsorted([0.3] if number % 3 == 1 else [-1, -0.3, 0.4, 1.2], value)
        yield pd.DataFrame(columns)


def households(n_households: int) -> Iterator[pd.DataFrame]:
    """Yield the one to four persons of each household. They share their weight and the later half of 20 columns."""
    homes = pd.concat(survey(n_households, 20), ignore_index=True).rename_axis("household").reset_index()
    rng = np.random.default_rng(3)
    persons = homes.loc[homes.index.repeat(rng.integers(1, 5, n_households))].reset_index(drop=True)
    yield persons.assign(**{f"v{number}": rng.permutation(persons[f"v{number}"]) for number in range(9)})


def events(n_households: int) -> Iterator[pd.DataFrame]:
    """Yield four events a household on average, each with a kind and a cost."""
    rng, n = np.random.default_rng(4), 4 * n_households
    columns = {"household": rng.integers(n_households, size=n), "kind": rng.integers(1, 6, n)}
    yield pd.DataFrame(columns | {"cost": rng.lognormal(4, 1, n).round()})


def write(path: Path, maker: str, *shape: int) -> None:
    """Write the file of one of the functions above."""
    blocks = (pa.Table.from_pandas(block, preserve_index=False) for block in globals()[maker](*shape))
    first = next(blocks)
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for block in blocks:
            writer.write_table(block)


def _block_sizes(n_records: int) -> list[int]:
    return [min(250_000, n_records - start) for start in range(0, n_records, 250_000)]
