"""Made-up columns of direct identifiers, and of ordinary answers that resemble them. Nobody in them exists."""

import uuid
from collections.abc import Callable

import numpy as np
import pandas as pd

Maker = Callable[[np.random.Generator, int], object]


def _words(rng, n, consonants="bdfgklmnprstvz", vowels="aeiou"):
    syllables = [first + second for first in consonants for second in vowels]
    return ["".join(row) for row in rng.choice(syllables, (n, 3)).tolist()]


def _filled(form: str) -> Maker:
    """Fill # with a digit, ^ with a capital, W with a capitalised word and ~ with a word."""

    def make(rng, n):
        words = _words(rng, 300)
        pools = {"#": "0123456789", "^": "ABCDEFGHJKLMNPRSTUVXYZ", "~": words, "W": [word.title() for word in words]}
        parts = [rng.choice(list(pools.get(sign, sign)), n) for sign in form]
        return ["".join(row) for row in zip(*parts, strict=True)]

    return make


def _dates(form: str, first: str = "1935-01-01", days: int = 25_000) -> Maker:
    return lambda rng, n: (pd.Timestamp(first) + pd.to_timedelta(rng.integers(0, days, n), "D")).strftime(form)


def _either(*values: object) -> Maker:
    return lambda rng, n: rng.choice(values, n)


def in_few_cells(make: Maker, rest: Maker) -> Maker:
    def mixed(rng, n):
        values = np.array(rest(rng, n), dtype=object)
        values[rng.choice(n, 3, replace=False)] = make(rng, 3)
        return values

    return mixed


_IN_ONE_CELL = {
    "e-mail": "~.~@example.org",
    "e-mail, disguised": "~ (at) example (dot) org",
    "telephone, international": "+44 #### ######",
    "telephone, American": "(###) ###-####",
    "telephone, French": "0# ## ## ## ##",
    "telephone, in a remark": "call 0#########",
    "social security number": "###-##-####",
    "tax number": "###.###.###-##",
    "insurance number": "^^######^",
    "bank account": "DE## #### #### #### #### ##",
    "street, English": "1## W Street",
    "street, German": "Wstraße 1#, ##### W",
    "street, French": "1# rue W",
    "position": "4#.#####, -7#.#####",
    "telephone, with dots": "06.##.##.##.##",
    "insurance number, spaced": "^^ ## ## ## C",
    "tax code": "^^^^^^##^##^###^",
    "street, Polish": "ul. W 1#/#",
    "street, Russian": "ул. W, д. 1#",
    "profile, without a scheme": "example.org/~",
    "IP address, version 6": "2001:db8:##a#::8a#e:###",
    "birth, in a remark": "born 1#/03/19##",
    "profile": "https://example.org/~",
    "full name": "W W",
    "remark": "my ~ works at the ~ next to the ~",
}
_ANSWERS = _either("agree", "disagree", "no opinion")

IDENTIFIERS: dict[str, Maker] = {
    **{kind: _filled(form) for kind, form in _IN_ONE_CELL.items()},
    **{f"{kind}, among answers": in_few_cells(_filled(form), _ANSWERS) for kind, form in _IN_ONE_CELL.items()},
    **{f"{kind}, among blanks": in_few_cells(_filled(form), _either(None)) for kind, form in _IN_ONE_CELL.items()},
    "family name first": _filled("W, W"),
    "name in lower case": _filled("~ ~"),
    "name alone": _filled("W"),
    "name in Cyrillic": lambda rng, n: [word.title() for word in _words(rng, n, "бвгдклмнпрст", "аеиоу")],
    "name in Chinese": lambda rng, n: ["".join(map(chr, rng.integers(0x4E00, 0x5200, 3))) for _ in range(n)],
    "common given names": _either("Anna", "José", "Mohammed", "Priya", "Wei", "Tendai", "Olga", "Sipho", "Peter"),
    "number plate": _filled("^^-###-^^"),
    "digits as text": _filled("0#########"),
    "digits as text, of mixed lengths": lambda rng, n: [
        f"{rng.choice(['0', '+91', ''])}{k}" for k in rng.integers(10**9, 10**10, n)
    ],
    "random token": lambda rng, n: [str(uuid.UUID(bytes=rng.bytes(16))) for _ in range(n)],
    "IP address": lambda rng, n: [".".join(map(str, rng.integers(11, 250, 4))) for _ in range(n)],
    "nine digits": lambda rng, n: rng.integers(10**6, 10**9, n),
    "eight digits, by household": lambda rng, n: np.repeat(rng.integers(10**7, 10**8, n), 3)[:n],
    "mobile number": lambda rng, n: rng.choice([71, 74, 79], n) * 1e8 + rng.integers(0, 10**7, n),
    "number among counts": lambda rng, n: np.append(rng.integers(0, 9, n - 2), rng.integers(10**9, 10**10, 2)),
    "latitude of a city": lambda rng, n: rng.normal(48.2, 0.05, n).round(5),
    "longitude of a country": lambda rng, n: rng.uniform(-120, -70, n).astype(np.float32),
    "birth, ISO": _dates("%Y-%m-%d"),
    "birth, day first": _dates("%d/%m/%Y"),
    "birth, short year": _dates("%m/%d/%y"),
    "birth, SAS": _dates("%d%b%Y"),
    "birth, in six digits": _dates("%y%m%d"),
    "birth, in six digits as a number": lambda rng, n: _dates("%d%m%y")(rng, n).astype(int),
    "birth, in seconds": lambda rng, n: 86_400 * rng.integers(-12_000, 12_000, n),
    "birth, as a number": lambda rng, n: _dates("%Y%m%d")(rng, n).astype(int),
}

ORDINARY: dict[str, Maker] = {
    "answers": _ANSWERS,
    "long answers": _either("Neither agree nor disagree with it", "Strongly Agree", "I do not know what to say"),
    "rare answer": in_few_cells(_either("Refused", "Don't know"), _ANSWERS),
    "running number": lambda rng, n: 100_000_000 + rng.permutation(n),
    "running number as text": lambda rng, n: [f"HH-2024-{number:06d}" for number in rng.permutation(2 * n)[:n]],
    "cluster, household and line": lambda rng, n: [
        20_000_000 + k // 30 * 10_000 + k // 3 % 10 * 100 + k % 3 for k in range(n)
    ],
    "income": lambda rng, n: rng.lognormal(10.5, 1, n).round(),
    "income in a small unit": lambda rng, n: rng.lognormal(17, 0.7, n).round(),
    "income with missing codes": lambda rng, n: np.append(rng.integers(0, 900, n - 2), [99999998, 999999999]),
    "income as text": lambda rng, n: [f"${value:,.0f}" for value in rng.lognormal(11, 1, n)],
    "income bands": lambda rng, n: [f"{k}0000-{k}9999" for k in rng.geometric(0.3, n)],
    "standard score": lambda rng, n: rng.normal(size=n).round(6),
    "body mass": lambda rng, n: rng.normal(27, 4, n),
    "probability": lambda rng, n: rng.random(n).round(6),
    "interview date": _dates("%d/%m/%Y", "2023-01-01", 400),
    "interview time": _dates("%Y-%m-%d 10:30:00", "2023-01-01", 400),
    "month of birth": _dates("%Y-%m-01"),
    "school year": lambda rng, n: [f"{year}-{year + 1}" for year in rng.integers(1960, 2020, n)],
    "several answers": lambda rng, n: [" ".join(map(str, np.flatnonzero(rng.random(14) < 0.5))) for _ in range(n)],
    "several media": lambda rng, n: [
        "; ".join(np.array(["TV", "Radio", "Press", "Web", "Friends", "Work", "Post"])[rng.random(7) < 0.5])
        for _ in range(n)
    ],
    "answer patterns": lambda rng, n: ["".join(row) for row in rng.choice(["0", "1"], (n, 12))],
    "answer patterns as numbers": lambda rng, n: rng.integers(1, 3, (n, 12)) @ 10 ** np.arange(12),
    "short cluster, household and line": lambda rng, n: (
        rng.integers(1, (60, 29), (n, 2)) @ (10_000, 100) + rng.geometric(0.3, n).clip(1, 12)
    ),
    "diagnosis codes": _filled("^##.#"),
    "countries": in_few_cells(_either("Sri Lanka", "Costa Rica"), _either("France", "Peru", "Kenya", "Japan")),
}
