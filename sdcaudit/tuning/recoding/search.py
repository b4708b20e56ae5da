"""From a plan with too many matches to the [protection] lines that mend it at the least loss.

The lattice proposes a recoding from rough figures. The protection is then made and its risk measured as an audit
would, the rough figures are corrected by the difference, and the lattice proposes again.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.audit.stages.risk import matches_under
from sdcaudit.audit.views import where_keys_meet
from sdcaudit.columns import find_column, find_columns
from sdcaudit.errors import SdcauditError, UsageError, listing
from sdcaudit.plan.plan import Plan
from sdcaudit.protection.loss.entropy import entropy
from sdcaudit.protection.loss.tables import TwoWayTables
from sdcaudit.release.study import Study
from sdcaudit.risk.keys import read_keys
from sdcaudit.risk.respondents import find_respondents
from sdcaudit.risk.weights import read_weights
from sdcaudit.tuning.frontier import Recoding
from sdcaudit.tuning.recoding.choices import CoarserLevel, KeyRecoding, choices_for
from sdcaudit.tuning.recoding.lattice import KS, MOST_BLANKED, Correction, Lattice, State
from sdcaudit.tuning.trials import Trial, Trials
from sdcaudit.tuning.wording import remedy_label

# Each round protects the file and fits the risk model, so a large file gets fewer.
_MOST_ROUNDS, _FEWEST_ROUNDS, _RECORDS_IN_ALL_ROUNDS = 10, 3, 300_000
# Another draw of the masking moves the figure a little, so the search aims under the limit.
_MARGIN = 0.97
_RECORDS_FOR_TABLES = 10_000
# The tables do not see what is lost inside their classes, or by merging levels that are alike, so entropy counts too.
_WEIGHT_OF_ENTROPY = 0.1


def search_recodings(trials: Trials, trial: Trial) -> list[Recoding]:
    """Return each recoding that was measured, the least loss first. In `trial`, the plan's own has too many matches."""
    plan, risk = trials.plan, trial.found.matches
    assert risk is not None and trial.geography is not None
    study = where_keys_meet(trials.run, trials.study)[0]
    lattice = _lattice(study, plan)
    start, allowed = (0,) * len(lattice.choices), _MARGIN * plan.policy.max_match_rate * risk.n_records
    reached = plan.protection.target_k if plan.protection else 1
    ks = [k for k in KS if k == 1 or (k >= reached and "suppress" in plan.tune.remedies)]
    first = Correction(risk.all_high / lattice.rough(start)[1].matches)
    corrections, tried = dict.fromkeys(ks, first), {(start, 1)}
    rounds = int(np.clip(_RECORDS_IN_ALL_ROUNDS // len(study.data), _FEWEST_ROUNDS, _MOST_ROUNDS))
    found: list[tuple[float, Recoding]] = []
    least = np.inf  # The loss of the best that has passed. Until one does, the search gets more rounds.
    for done in range(2 * _MOST_ROUNDS):
        best = lattice.best(allowed, corrections, tried) if done < rounds or np.isinf(least) else None
        if best is None or best.loss >= least:
            break
        tried.add((best.state, best.k))
        changes = _lines(plan, lattice, best.state, best.k)
        trials.run.progress(f"Trying to {remedy_label(changes)}", 0.0)
        try:
            own = trials.of_plan(plan.amended(changes))
            matches = matches_under(own.run, where_keys_meet(own.run, own.study)[0], trial.geography)
        except SdcauditError:
            continue
        protection, rough = own.study.protection, lattice.rough(best.state)[best.k]
        assert protection is not None
        blanks, loss = protection.suppressed_values, lattice.loss(best.state, protection.suppressed_values)
        measured = Correction(matches.all_high / rough.matches, blanks / rough.rare if rough.rare else first.blanks)
        # What one k has shown holds for the others too, until they are measured themselves.
        corrections |= {k: measured for k in ks if k == best.k or (corrections[k] is first and best.k > 1 and k > 1)}
        passes = matches.all_high <= allowed and blanks <= MOST_BLANKED * len(start) * len(study.data)
        if passes and loss < least:
            least = loss
            own.run.memory.hold(own.run.used)  # Its audit comes next.
        figures = protection.table_error, protection.entropy_lost, matches.all_matches / matches.n_records, blanks
        found.append((loss, Recoding(remedy_label(changes), changes, *figures, passes)))
    return [each for _, each in sorted(found, key=lambda pair: pair[0])]


def _lattice(study: Study, plan: Plan) -> Lattice:
    """List each key's recodings. A key that the plan already changes is the owner's choice, and is left alone."""
    risk, rules, data = study.risk, plan.protection, study.data
    assert risk is not None
    keys = find_columns(data.columns, risk.keys)
    own = {name.casefold() for name in (*(rules.columns if rules else ()), *study.withheld)}
    values = study.protection.coarse if study.protection else data
    coded = read_keys(values, risk).codes
    hierarchy = {find_column(data.columns, name): levels for name, levels in plan.tune.hierarchy.items()}
    ranked = find_columns(data.columns, plan.tune.importance or (rules.importance if rules else ()))
    if strays := [name for name in (*hierarchy, *ranked) if name not in keys]:
        raise UsageError(f"[tune] names {listing(strays)}, which is no key.", "Add it to the keys under [risk].")
    weight = read_weights(study.published, study.weight, risk.population_size).modelled
    choices, loss_of = [], _losses(values, coded, keys, weight)
    for key, codes in zip(keys, coded, strict=True):
        levels: list[CoarserLevel] = [
            data[find_column(data.columns, level)] if isinstance(level, str) else level
            for level in hierarchy.get(key, ())
        ]
        if key.casefold() in own or "coarsen" not in plan.tune.remedies:
            choices.append([KeyRecoding({}, np.arange(codes.max() + 1), 0.0)])
        else:
            choices.append(choices_for(study.meanings[key], risk.missing_codes, levels, partial(loss_of, key)))
    # The last key that is named counts as 3 others, and each before it as 2 more.
    importance = np.array([1.0 + 2 * (len(ranked) - ranked.index(key)) if key in ranked else 1.0 for key in keys])
    people = find_respondents(data, risk)
    return Lattice.of(coded[:, people.rows], people.mean(weight), choices, importance / importance.sum())


def _lines(plan: Plan, lattice: Lattice, state: State, k: int) -> dict[str, Any]:
    """Return the lines of a plan for these recodings and this k."""
    lines: dict[str, Any] = {}
    for own, number in zip(lattice.choices, state, strict=True):
        for key, rule in own[number].lines.items():
            lines[key] = lines.get(key, {}) | rule
    if k > 1:  # Only the strict rule lowers the risk: under the other, a few blanks count as everybody's match.
        lines |= {"k": k, "strict": True} | ({"importance": list(plan.tune.importance)} if plan.tune.importance else {})
    elif plan.protection and plan.protection.target_k > 1:  # A recode must not switch the plan's default k off.
        lines["k"] = plan.protection.target_k
    return {"protection": lines}


def _losses(data: pd.DataFrame, codes: IntArray, keys: list[str], weight: FloatArray) -> Callable[..., float]:
    """Return a function of a key and its new codes: the error in the two-way tables, and a little of the entropy lost.

    It is scaled so that its mean over the keys is about what their recodings lose together.
    """
    rows = slice(None, None, 1 + len(data) // _RECORDS_FOR_TABLES)
    original = data[keys].iloc[rows].where(codes.T[rows] > 0)
    tables = TwoWayTables(original, weight[rows], keys)
    unchanged = {key: tables.shown(key, original) for key in keys}

    bits = sum(entropy(row[rows]) for row in codes)

    def loss_of(key: str, new: IntArray) -> float:
        recoded = pd.DataFrame({key: np.where(new[rows] > 0, new[rows], np.nan)})
        error = tables.error_of(unchanged | {key: tables.shown(key, recoded)})
        return len(keys) * (error - _WEIGHT_OF_ENTROPY * entropy(new[rows]) / bits)

    return loss_of
