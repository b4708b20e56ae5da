"""Where every random number comes from: the user's seed, the confidential input, and a stream for each job."""

import hashlib
import secrets
import zlib

import numpy as np
import pandas as pd

from sdcaudit.threads import in_threads

# Someone who holds the input can try every seed below this on one machine.
GUESSABLE = 2**40


def fresh_seed() -> int:
    """Draw a seed that nobody can guess, and that fits a TOML integer."""
    return GUESSABLE + secrets.randbelow(2**63 - GUESSABLE)


def keyed(*parts: object) -> int:
    """Return a number of 256 bits that changes beyond recognition with any of the parts."""
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest())


def digest_of(data: pd.DataFrame) -> int:
    """Return a digest of every value, in the order of the rows. It is as secret as the data, and is never written.

    Numbers count by their value, so that saving the same data again, or as another type of file, changes nothing.
    """
    return keyed(sorted(in_threads(_column_digest, [column for _, column in data.items()], len(data))))


def _column_digest(column: pd.Series) -> str:
    digest = hashlib.sha256()
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=np.float64, na_value=np.nan) + 0.0  # Makes −0 and 0 the same.
        values[np.isnan(values)] = np.nan
    else:
        try:
            codes, levels = pd.factorize(column)
        except TypeError:  # Lists and other nested values.
            codes, levels = pd.factorize(column.map(str))
        values = codes.astype(np.float64)
        digest.update("\0".join(map(str, levels.tolist())).encode(errors="replace"))
    digest.update(values.data)
    return digest.hexdigest()


def stream(seed: int, job: str) -> np.random.Generator:
    """Return the generator of one job, so that what one job draws never changes another's draws.

    Whatever shapes a release passes `keyed(seed, digest)` here. Then no draw carries over to another input, and a
    guessed seed tells nothing to someone who lacks the input.
    """
    return np.random.default_rng([seed, zlib.crc32(job.encode())])
