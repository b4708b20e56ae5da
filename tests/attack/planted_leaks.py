"""Seeded leaks: a code for the PSU is cut into pieces, and each piece is hidden in the columns by a random step.

Each step also returns what an outsider who knows the recipe reads back, so a leak's true reach is known. With a decoy
code, drawn for each household at random, the same steps make a clean file that looks alike.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross
from sdcaudit.attack.scoring.scorer import Scorer


@dataclass
class Planting:
    """A file in the making. A step hides `code`, which runs from 0 to `size` − 1."""

    data: pd.DataFrame
    weight: str
    cells: list[str]
    rng: np.random.Generator
    steps: list[str] = field(default_factory=list)

    def add(self, values: object) -> None:
        self.data[f"q{self.data.shape[1]}"] = values

    def draw(self, high: int) -> IntArray:
        return self.rng.integers(high, size=len(self.data))

    def levels(self, code: IntArray, size: int, low: float, high: float) -> np.ndarray:
        return self.rng.permutation(np.linspace(low, high, size))[code]

    def amount(self) -> np.ndarray:
        return self.rng.lognormal(self.rng.uniform(5, 9), self.rng.uniform(0.3, 1), len(self.data)).round(2)

    def factor(self, n_columns: int) -> np.ndarray:
        names = self.rng.choice(self.cells, min(n_columns, len(self.cells)), replace=False)
        cell = cross(*(pd.factorize(self.data[name])[0] for name in names))
        return self.rng.lognormal(0, 0.4, cell.max() + 1)[cell]


Step = Callable[[Planting, IntArray, int], None]
STEPS: dict[str, Step] = {}
ON_THE_WEIGHT = ("weighting_cells", "raking_margins", "base_weight")


def step(function: Step) -> Step:
    STEPS[function.__name__] = function
    return function


@step
def category(file: Planting, code: IntArray, size: int) -> None:
    labels = file.rng.permutation(size)
    file.add(labels[code] if file.rng.random() < 0.5 else np.array([f"type {n}" for n in labels])[code])


@step
def weighting_cells(file: Planting, code: IntArray, size: int) -> None:
    file.data[file.weight] = (file.levels(code, size, 500, 1500) * file.factor(file.rng.integers(1, 4))).round(3)


@step
def raking_margins(file: Planting, code: IntArray, size: int) -> None:
    factors = np.prod([file.factor(1) for _ in range(4)], axis=0)
    file.data[file.weight] = (file.levels(code, size, 500, 1500) * factors).round(3)


@step
def base_weight(file: Planting, code: IntArray, size: int) -> None:
    factor = file.factor(1) if file.rng.random() < 0.5 else 1
    file.add((file.data[file.weight] / file.levels(code, size, 1.05, 1.6) / factor).round(4))


@step
def ratio(file: Planting, code: IntArray, size: int) -> None:
    file.add(nominal := file.amount())
    file.add((nominal * file.levels(code, size, 0.8, 1.2)).round(2))


@step
def total(file: Planting, code: IntArray, size: int) -> None:
    parts = [file.amount() for _ in range(file.rng.integers(1, 4))]
    for values in (*parts, sum(parts) + file.levels(code, size, 10, 10 + 5 * size).round()):
        file.add(values)


@step
def rate_on_a_total(file: Planting, code: IntArray, size: int) -> None:
    wage, other = (file.rng.lognormal(8, 0.8, len(code)).round() for _ in range(2))
    for values in (wage, other, ((wage + other) * file.levels(code, size, 0.1, 0.3)).round(2)):
        file.add(values)


@step
def id_digits(file: Planting, code: IntArray, size: int) -> None:
    shift, width = 10 ** file.rng.integers(0, 4), 10 ** len(str(size))
    file.add((file.rng.permutation(len(code)) * width + code) * shift + file.draw(shift))


@step
def remainder(file: Planting, code: IntArray, size: int) -> None:
    file.add(file.rng.permutation(len(code)) * (size + file.rng.integers(0, 40)) + code)


@step
def decimals(file: Planting, code: IntArray, size: int) -> None:
    file.add(file.amount().round() + code / 10 ** len(str(size)))


@step
def text_id(file: Planting, code: IntArray, size: int) -> None:
    form = file.rng.choice(["{0:05d}-{1}-{2}", "R{2}{1:03d}{0}", "{0:06x}{1:03x}{2:03x}", "{0}/{2}/A{1}"])
    file.add([form.format(*parts) for parts in zip(file.draw(99_999), code, file.draw(999), strict=True)])


@step
def free_text(file: Planting, code: IntArray, size: int) -> None:
    words = ["".join(file.rng.choice(list("abdeiklmnorstu"), file.rng.integers(4, 9))) for _ in range(size + 50)]
    rows = [[words[own], *(words[size + n] for n in file.rng.integers(50, size=own % 2 + 3))] for own in code]
    file.add([" ".join(file.rng.permutation(row)) for row in rows])


@step
def dates(file: Planting, code: IntArray, size: int) -> None:
    span = max(1, 360 // size)
    days = pd.Series(pd.Timestamp("2024-01-01") + pd.to_timedelta(span * code + file.draw(span), unit="D"))
    forms = ([days], [days.dt.month, days.dt.day], [days.dt.strftime("%d/%m/%Y")], [days.dt.strftime("%d%b%Y")])
    for values in forms[file.rng.integers(len(forms))]:
        file.add(values.to_numpy())


@step
def date_gap(file: Planting, code: IntArray, size: int) -> None:
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(file.draw(1500), unit="D")
    file.add(start)
    file.add(start + pd.to_timedelta(code + 1, unit="D"))


@step
def time_of_day(file: Planting, code: IntArray, size: int) -> None:
    span = 36_000 // size
    seconds = 86_400 * file.draw(365) + 28_800 + span * code + file.draw(span)
    file.add(pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, unit="s"))


@step
def blanks(file: Planting, code: IntArray, size: int) -> None:
    for bit in range((size - 1).bit_length()):
        file.add(np.where(code >> bit & 1, np.nan, file.amount() if bit % 2 else file.draw(5)))


@step
def coordinates(file: Planting, code: IntArray, size: int) -> None:
    north, east = (part + file.rng.uniform(0, 0.8, len(code)) for part in np.divmod(code, int(size**0.5) + 1))
    turn = file.rng.uniform(0, np.pi)
    file.add((40 + north * np.cos(turn) + east * np.sin(turn)).round(4))
    file.add((-75 + east * np.cos(turn) - north * np.sin(turn)).round(4))


@step
def rotation(file: Planting, code: IntArray, size: int) -> None:
    file.add(start := file.draw(size))
    file.add((start + code) % size)


@step
def either_column(file: Planting, code: IntArray, size: int) -> None:
    file.add(form := file.draw(2))
    for each in (0, 1):
        file.add(np.where(form == each, file.rng.permutation(size)[code], file.draw(size)))


def plant(
    data: pd.DataFrame, weight: str, psu: IntArray, rng: np.random.Generator, *, decoy: IntArray | None = None
) -> tuple[Planting, float]:
    """Hide the PSU by one to three steps, and return the file with the exposure of whoever knows the recipe.

    In a third of the files, up to 15% of the records get another PSU's code. With `decoy`, each of those groups of
    records gets a code at random.
    """
    cells = [str(name) for name, column in data.items() if 2 <= column.nunique(dropna=False) <= 6]
    file, n_psus = Planting(data.copy(), weight, cells, rng), int(psu.max()) + 1
    code = rng.permutation(n_psus)[psu] if decoy is None else rng.integers(n_psus, size=decoy.max() + 1)[decoy]
    if rng.random() < 1 / 3:
        code = np.where(rng.random(len(code)) < rng.uniform(0, 0.15), file.draw(n_psus), code)
    n_pieces = int(rng.integers(1, 4))
    size = int(np.ceil(n_psus ** (1 / n_pieces)))
    for piece in range(n_pieces):
        is_weight_used = any(name in ON_THE_WEIGHT for name in file.steps)
        name = str(rng.choice([name for name in STEPS if not (is_weight_used and name in ON_THE_WEIGHT)]))
        STEPS[name](file, code // size**piece % size, size)
        file.steps.append(name)
    return file, Scorer(psu).exposure(code, rng)


def made_up_households(psu: IntArray, rng: np.random.Generator) -> IntArray:
    """Return made-up households of about three records inside the PSUs."""
    return cross(psu, rng.integers(np.bincount(psu)[psu] // 3 + 1))
