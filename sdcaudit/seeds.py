"""One seed per run, and an independent stream of random numbers for each job."""

import secrets
import zlib

import numpy as np

# An intruder can try every seed below this on one machine.
GUESSABLE = 2**40


def fresh_seed() -> int:
    """Draw a seed that nobody can guess, and that fits a TOML integer."""
    return GUESSABLE + secrets.randbelow(2**63 - GUESSABLE)


def stream(seed: int, job: str) -> np.random.Generator:
    """Return the generator of one job, so that what one job draws never changes another's draws."""
    return np.random.default_rng([seed, zlib.crc32(job.encode())])
