"""From a plan with too many matches to the [protection] lines that mend it at the least loss.

The lattice proposes a recoding from rough figures. The protection is then made and its risk measured as an audit
would, the rough figures are corrected by the difference, and the lattice proposes again.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.audit.stages.risk import matches_under
from sdcaudit.audit.views import where_keys_meet
from sdcaudit.columns import find_column, find_columns
from sdcaudit.errors import SdcauditError, UsageError, listing
from sdcaudit.plan.plan import Plan
from sdcaudit.protection.recoding import coarsen
from sdcaudit.release.study import Study
from sdcaudit.risk.inputs import read_keys, read_weights
from sdcaudit.tuning.frontier import Recoding
from sdcaudit.tuning.recoding.choices import Choice, Level, choices_for
from sdcaudit.tuning.recoding.lattice import KS, MOST_BLANKED, Correction, Lattice, State
from sdcaudit.tuning.trials import Trial, Trials
from sdcaudit.tuning.wording import remedy_label

# Each round protects the file and fits the risk model, so a large file gets fewer.
_MOST_ROUNDS, _FEWEST_ROUNDS, _RECORDS_IN_ALL_ROUNDS = 10, 3, 300_000
# Another draw of the masking moves the figure a little, so the search aims under the limit.
_MARGIN = 0.97


def search_recodings(trials: Trials, trial: Trial) -> Iterator[Recoding]:
    """Yield each recoding that was measured. `trial` is the plan's own, in which the check on matches fails."""
    plan, risk = trials.plan, trial.found.matches
    assert risk is not None and trial.geography is not None
    study = where_keys_meet(trials.run, trials.study)[0]
    keys, lattice = _lattice(study, plan)
    start, allowed = (0,) * len(keys), _MARGIN * plan.policy.max_match_rate * risk.n_records
    reached = plan.protection.target_k if plan.protection else 1
    ks = [k for k in KS if k == 1 or (k > reached and "suppress" in plan.tune.remedies)]
    first = Correction(risk.all_high / lattice.rough(start)[1].matches, 1.5 / (len(keys) * lattice.counts.sum()))
    corrections, barred = dict.fromkeys(ks, first), {(start, 1)}
    least, before = np.inf, _loss(study, keys, lattice.importance)
    rounds = int(np.clip(_RECORDS_IN_ALL_ROUNDS // len(study.data), _FEWEST_ROUNDS, _MOST_ROUNDS))
    for done in range(2 * _MOST_ROUNDS):
        best = lattice.best(allowed, corrections, barred)
        if best is None or (least < np.inf and (done >= rounds or best.loss > 0.98 * least)):
            return
        barred.add((best.state, best.k))
        changes = _lines(plan, lattice, best.state, best.k)
        trials.run.progress(f"Trying to {remedy_label(changes)}", 0.0)
        try:
            own = trials.of_plan(plan.amended(changes))
            protected = where_keys_meet(own.run, own.study)[0]
            found = matches_under(own.run, protected, trial.geography)
        except SdcauditError:
            continue
        own.run.memory.hold(own.run.used)
        rough, loss = lattice.rough(best.state)[best.k], _loss(protected, keys, lattice.importance) - before
        blanks = protected.protection.suppressed_values if protected.protection else 0
        measured = replace(corrections[best.k], matches=found.all_high / rough.matches)
        if rough.rare:
            measured = replace(measured, loss=max(loss - lattice.loss(best.state), 0) / rough.rare)
            measured = replace(measured, blanks=blanks / rough.rare)
        # What one k has shown holds for the others too, until they are measured themselves.
        corrections |= {k: measured for k in ks if k == best.k or (corrections[k] is first and best.k > 1 and k > 1)}
        passes = found.all_high <= allowed and blanks <= MOST_BLANKED * len(keys) * len(study.data)
        least = min(least, loss) if passes else least
        rate = found.all_matches / found.n_records
        yield Recoding(remedy_label(changes), changes, loss + before, rate, blanks, passes)


def _lattice(study: Study, plan: Plan) -> tuple[list[str], Lattice]:
    """A key that the plan already changes, or publishes as it is, is the owner's choice and is left alone."""
    risk, rules, data = plan.risk, plan.protection, study.data
    assert risk is not None
    keys = find_columns(data.columns, risk.keys)
    own = {name.casefold() for name in (*(rules.columns if rules else ()), *plan.release.publish, *study.withheld)}
    values = coarsen(data, rules, risk.missing_codes, study.labels) if rules and study.protection else data
    coded = read_keys(values, risk).codes
    hierarchy = {find_column(data.columns, name): levels for name, levels in plan.tune.hierarchy.items()}
    ranked = find_columns(data.columns, plan.tune.importance or (rules.importance if rules else ()))
    if strays := [name for name in (*hierarchy, *ranked) if name not in keys]:
        raise UsageError(f"[tune] names {listing(strays)}, which is no key.", "Add it to the keys under [risk].")
    choices = []
    for key, codes in zip(keys, coded, strict=True):
        levels: list[Level] = [
            data[find_column(data.columns, level)] if isinstance(level, str) else level
            for level in hierarchy.get(key, ())
        ]
        if key.casefold() in own or "coarsen" not in plan.tune.remedies:
            choices.append([Choice({}, np.arange(codes.max() + 1), 0.0)])
        else:
            choices.append(choices_for(study.meanings[key], risk.missing_codes, levels))
    # The last key that is named counts as 3 others, and each before it as 2 more.
    importance = np.array([1.0 + 2 * (len(ranked) - ranked.index(key)) if key in ranked else 1.0 for key in keys])
    weight = read_weights(study.published, study.weight, risk.population_size).modelled
    return keys, Lattice.of(coded, weight, choices, importance / importance.sum())


def _lines(plan: Plan, lattice: Lattice, state: State, k: int) -> dict[str, Any]:
    lines: dict[str, Any] = {}
    for own, number in zip(lattice.choices, state, strict=True):
        for key, rule in own[number].lines.items():
            lines[key] = lines.get(key, {}) | rule
    if k > 1:  # Only the strict rule lowers the risk: under the other, a few blanks count as everybody's match.
        lines |= {"k": k, "strict": True} | ({"importance": list(plan.tune.importance)} if plan.tune.importance else {})
    elif plan.protection and plan.protection.target_k > 1:  # A recode must not switch the plan's default k off.
        lines["k"] = plan.protection.target_k
    return {"protection": lines}


def _loss(study: Study, keys: list[str], importance: FloatArray) -> float:
    if study.protection is None:
        return 0.0
    lost = study.protection.loss.set_index("variable")["entropy_lost"]
    return float(importance @ lost.reindex(keys).fillna(0.0).to_numpy())
