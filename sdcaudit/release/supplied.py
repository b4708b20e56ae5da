"""Replicate weights that lie in a published file, with whatever is known of their variance formula."""

import json
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.attack.recovery.recognition import Recognition
from sdcaudit.design import Replicates
from sdcaudit.errors import UsageError
from sdcaudit.files.limits import check_memory
from sdcaudit.files.replicate_columns import detect_replicate_sets, select_multiplicities, select_replicates
from sdcaudit.files.source import Source
from sdcaudit.plan.sections import ExistingRelease
from sdcaudit.replication.supplied import Declared, supplied_replicates


class SuppliedWeights:
    """Each part is worked out when it is first asked for, and adds its `notes`."""

    def __init__(self, source: Source, weight: str, said: ExistingRelease) -> None:
        self._stored, self.weight, self.said = source, weight, said
        self.sets = detect_replicate_sets(source.columns, weight, source=source)
        if said.multiplicities:
            self.sets.append(select_replicates(source.columns, weight=weight, pattern=said.multiplicities))
        self.are_there = bool(said.replicates or self.sets)
        self.notes: list[str] = []

    @cached_property
    def names(self) -> list[str]:
        pattern = self.said.replicates or self._stored.variance.get("replicates")
        names = select_replicates(self._stored.columns, weight=self.weight, pattern=pattern, source=self._stored)
        if not pattern:
            self.notes.append(f"The replicate weights were detected from the header: {names[0]} to {names[-1]}.")
        return names

    @cached_property
    def source(self) -> Source:
        """The data, with the replicate weights multiplied out if the file has them in two parts."""
        counts = select_multiplicities(self._stored, self.names, weight=self.weight, pattern=self.said.multiplicities)
        if not counts:
            return self._stored
        self.notes.append(
            f"Each replicate weight is the product of two columns, such as {self.names[0]} × {counts[0]}, "
            "in which a blank counts as 0."
        )
        return self._stored.multiplied(dict(zip(self.names, counts, strict=True)))

    @cached_property
    def declared(self) -> Declared:
        """What the user says of the weights, or else what the file or the variance.json beside it says."""
        said = self.said.model_dump(include=set(Declared.model_fields), exclude_defaults=True)
        return Declared(**(said if fixes_scale(self.said) else self._variance_file() | said))

    def replicates(self, weight: FloatArray, recognise: Callable[[], Recognition]) -> Replicates:
        """Read the weights. `recognise` tells their method from their values, to find or to check the scale."""
        declared, names = self.declared, self.names
        if not fixes_scale(declared) and (found := recognise().to_declared()):
            if declared.replication not in (None, found.replication):
                raise UsageError(
                    f"The weights look like {found.replication}, not {declared.replication}, so the scale is unknown.",
                    "Give the published scale.",
                )
            declared = Declared(**found.model_dump(exclude_defaults=True) | declared.model_dump(exclude_defaults=True))
            self.notes.append(
                f"No variance scale was given, so it was read from the weights. {recognise()} "
                "Check this against the file's documentation."
            )
        elif fixes_scale(self.said):
            self.notes += recognise().disagreements(declared)
        check_memory(16 * self.source.n_records * len(names), "Estimating with these replicate weights")
        matrix = np.array(list(self.source.weight_columns(names))).T.copy()
        replicates = supplied_replicates(weight, matrix, declared)
        self.notes += replicates.notes
        return replicates

    def _variance_file(self) -> dict[str, Any]:
        spec = self._stored.variance
        origin = "the design object" if spec else "the variance.json beside the file"
        try:
            spec = spec or json.loads(self._stored.paths[0].with_name("variance.json").read_text(encoding="utf-8"))
            if (spec["weight"], spec["replicates"]) != (self.weight, self.names):
                return {}
            said = {key: spec[key] for key in ("scale", "rscales", "center", "df")}
        except (IndexError, OSError, ValueError, KeyError, TypeError):
            return {}
        self.notes.append(f"The variance scale was taken from {origin}.")
        return said


def fixes_scale(declared: Declared) -> bool:
    """Say whether the variance scale follows from what was declared."""
    needs_more = declared.replication in (None, "fay", "jkn", "mean-bootstrap")
    return not needs_more or any(part is not None for part in (declared.scale, declared.rscales, declared.fay_rho))
