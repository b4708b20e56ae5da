"""Statistics of the kind that analysts add, drawn at random. They are not steered, but set the size of the noise."""

from collections.abc import Iterator

import numpy as np

from sdcaudit.masking.blind.choice import SteeredFigures
from sdcaudit.masking.blind.choosing import quick_figures
from sdcaudit.masking.blind.features import EXACT_CASES, Feature, Item, slope_scores
from sdcaudit.masking.job import Job

N_PROBES = (96, 256)


def subgroup_means(job: Job, choice: SteeredFigures, rng: np.random.Generator) -> list[Feature]:
    """Return means of the main table's variables in subgroups."""
    found = (choice.tables[0].scores_in(domain)([mean.item]) for mean, domain in _drawn(job, choice, rng))
    return [probe for probes in found for probe in probes if not probe.is_coarse]


def subgroup_differences(job: Job, choice: SteeredFigures, rng: np.random.Generator) -> Iterator[Feature]:
    """Yield differences between a large subgroup's mean and that of the others, which the core cannot give."""
    for mean, domain in _drawn(job, choice, rng):
        found = slope_scores([mean], domain, job.tables[0].weight) if domain.column is not mean.item.column else ()
        yield from (probe for probe in found if probe.cases >= 5 * EXACT_CASES)


def _drawn(job: Job, choice: SteeredFigures, rng: np.random.Generator) -> Iterator[tuple[Feature, Item]]:
    """Yield a mean and a subgroup: a category of a variable, or those at or below its mean."""
    means = [each for each in choice.features[choice.n_fixed :] if each.table == 0 and each.domain is None]
    means = [each for each in means if each.item.column.name and not each.is_coarse]
    means = [each for each in means if not (each.is_total or each.predictor)]
    count = int(np.clip(min(len(choice.features) // 4, quick_figures(len(job.data)) // 8), *N_PROBES))
    for outcome, other in rng.integers(len(means), size=(count, 2)) if means else ():
        item = means[other].item
        yield means[outcome], Item(item.column, "up to", means[other].centre) if item.test == "value" else item
