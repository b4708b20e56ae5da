import numpy as np
import pandas as pd

from sdcaudit.estimation.domains import make_domains
from sdcaudit.estimation.scores import evaluate


def score_matrix(data, weight, statistics, domains=()):
    """Return a table of figures (statistic, domain, columns, estimate, n), and w·z with a column for each.

    The matrix has a row per record. The column of an undefined figure is 0.
    """
    sets = make_domains(data, domains)
    matrix = np.zeros((len(sets) * sum(len(statistic.labels) for statistic in statistics), len(data)))
    table = []
    for batch in evaluate(data, weight, statistics, sets):
        matrix[len(table) : len(table) + len(batch.labels), batch.rows] = batch.scores
        owners = [statistic for statistic in batch.statistics for _ in statistic.labels]
        figures = zip(batch.labels, owners, batch.estimate, batch.n, strict=True)
        table += [(label, batch.domain, statistic.columns, estimate, n) for label, statistic, estimate, n in figures]
    return pd.DataFrame(table, columns=["statistic", "domain", "columns", "estimate", "n"]), matrix.T
