"""The comparison of an audit, on a design and replicates that a test or a benchmark made itself."""

from sdcaudit.columns import split_names
from sdcaudit.estimation.statistics import parse_statistics
from sdcaudit.estimation.terms import TermReader
from sdcaudit.precision.compare import Comparison, estimators_for
from sdcaudit.precision.selection.statistics import Selection
from sdcaudit.precision.selection.steered import SteeredColumns
from sdcaudit.results import no_progress


def compare_precision(data, *, truth, masked, statistics, domains=(), steered=(), weighting=None, progress=no_progress):
    """Compare `masked` with the `truth`. With a `weighting`, designs hold the weight before it, replicates after."""
    selection = Selection(TermReader(data), parse_statistics(data, statistics=statistics), split_names(domains))
    true_side, released = estimators_for(masked, truth, data, weighting)
    steering = SteeredColumns(steered, dict.fromkeys(selection.domains, steered))
    return Comparison(selection, true_side, progress).compare(released, steering, progress)
