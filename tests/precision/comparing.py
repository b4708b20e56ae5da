"""The comparison of an audit, on a design and replicates that a test or a benchmark made itself."""

from sdcaudit.columns import split_names
from sdcaudit.estimation.statistics import parse_statistics
from sdcaudit.estimation.terms import TermReader
from sdcaudit.precision.compare import Comparison, truth_beside
from sdcaudit.precision.selection.statistics import Selection
from sdcaudit.precision.selection.steered import SteeredColumns
from sdcaudit.precision.variances.standard_errors import check_lengths
from sdcaudit.results import no_progress


def compare_precision(data, *, truth, masked, statistics, domains=(), steered=(), weighting=None, progress=no_progress):
    """Compare `masked` with the `truth`. With a `weighting`, designs hold the weight before it, replicates after."""
    check_lengths(data, truth, masked)
    selection = Selection(TermReader(data), parse_statistics(data, statistics=statistics), split_names(domains))
    comparison = Comparison(selection, truth_beside(masked, truth, data, weighting), progress)
    return comparison.price(masked, SteeredColumns(steered, dict.fromkeys(selection.domains, steered)), progress)
