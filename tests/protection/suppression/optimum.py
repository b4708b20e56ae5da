"""The fewest suppressions that a small file needs, computed without sdcaudit."""

from itertools import product

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


def fewest_suppressions(codes, k, most=np.inf):
    """Return the fewest blanks that make every record match k records, with blanks as wildcards, by a 0-1 programme.

    Its variables are a blank for each value, and a match for each pair of records. A pair can match only if one of
    the two is blank on each key where they differ. `most` limits the blanks of each record.
    """
    n_keys, n = codes.shape
    pairs = [(i, j) for i in range(n) for j in range(i)]
    covers = sparse.lil_array((len(pairs) * n_keys, codes.size + len(pairs)))
    partners = sparse.lil_array((n, codes.size + len(pairs)))
    for row, ((pair, (i, j)), key) in enumerate(product(enumerate(pairs), range(n_keys))):
        partners[[i, j], codes.size + pair] = 1
        if codes[key, i] != codes[key, j]:
            covers[row, [key * n + i, key * n + j, codes.size + pair]] = [1, 1, -1]
    is_blank = np.arange(covers.shape[1]) < codes.size
    per_record = np.hstack([*[np.eye(n)] * n_keys, np.zeros((n, len(pairs)))])
    constraints = [
        LinearConstraint(covers, lb=0),
        LinearConstraint(partners, lb=k - 1),
        LinearConstraint(per_record, ub=most),
    ]
    return round(milp(is_blank * 1.0, constraints=constraints, integrality=1, bounds=Bounds(0, 1)).fun)
