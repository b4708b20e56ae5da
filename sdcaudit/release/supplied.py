"""Replicate weights that lie in a published file, with whatever is known of their variance formula."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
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


@dataclass(frozen=True, eq=False)
class SuppliedWeights:
    """The replicate weights of `weight` in a `file`, and what the user `said` of them.

    A file may have none. That is an error only when their `names` are asked for.
    """

    file: Source
    weight: str
    said: ExistingRelease

    @cached_property
    def sets(self) -> list[list[str]]:
        """Every set of columns that holds replicate weights or their multiplicities, of any weight."""
        header, counts = self.file.columns, self.said.multiplicities
        named = [select_replicates(header, weight=self.weight, pattern=counts)] if counts else []
        return [*detect_replicate_sets(header, self.weight, source=self.file), *named]

    @property
    def _pattern(self) -> Any:
        return self.said.replicates or self.file.variance.get("replicates")

    @property
    def are_there(self) -> bool:
        return bool(self._pattern or self.sets)

    @cached_property
    def names(self) -> list[str]:
        return select_replicates(self.file.columns, weight=self.weight, pattern=self._pattern, source=self.file)

    @cached_property
    def _multiplicities(self) -> list[str]:
        return select_multiplicities(self.file, self.names, weight=self.weight, pattern=self.said.multiplicities)

    @cached_property
    def source(self) -> Source:
        """The file, with the replicate weights multiplied out if it has them in two parts."""
        counts = self._multiplicities
        return self.file.multiplied(dict(zip(self.names, counts, strict=True))) if counts else self.file

    @cached_property
    def declared(self) -> Declared:
        """What the user says of the weights, or else what the file or the variance.json beside it says."""
        said = self.said.model_dump(include=set(Declared.model_fields), exclude_defaults=True)
        return Declared(**self._stored_formula | said)

    @property
    def notes(self) -> Iterator[str]:
        """What was assumed in finding the weights."""
        if not self.are_there:
            return
        if not self._pattern:
            yield f"The replicate weights were detected from the header: {self.names[0]} to {self.names[-1]}."
        if counts := self._multiplicities:
            yield (
                f"Each replicate weight is the product of two columns, such as {self.names[0]} × {counts[0]}, "
                "in which a blank counts as 0."
            )
        if self._stored_formula:
            origin = "the design object" if self.file.variance else "the variance.json beside the file"
            yield f"The variance scale was taken from {origin}."

    def replicates(self, weight: FloatArray, recognise: Callable[[], Recognition]) -> Replicates:
        """Read the weights. `recognise` tells their method from their values, to find or to check the scale."""
        declared, names, notes = self.declared, self.names, []
        if not fixes_scale(declared) and (found := recognise().to_declared()):
            if declared.replication not in (None, found.replication):
                raise UsageError(
                    f"The weights look like {found.replication}, not {declared.replication}, so the scale is unknown.",
                    "Give the published scale.",
                )
            declared = Declared(**found.model_dump(exclude_defaults=True) | declared.model_dump(exclude_defaults=True))
            notes = [
                f"No variance scale was given, so it was read from the weights. {recognise()} "
                "Check this against the file's documentation."
            ]
        elif fixes_scale(self.said):
            notes = [*recognise().disagreements(declared)]
        check_memory(16 * self.source.n_records * len(names), "Estimating with these replicate weights")
        matrix = np.array(list(self.source.weight_columns(names))).T.copy()
        replicates = supplied_replicates(weight, matrix, declared)
        return replace(replicates, notes=(*notes, *replicates.notes))

    @cached_property
    def _stored_formula(self) -> dict[str, Any]:
        """The variance formula in an R design object or in variance.json, unless the user gave a scale."""
        if fixes_scale(self.said):
            return {}
        try:
            spec = self.file.variance or json.loads(self.file.paths[0].with_name("variance.json").read_bytes())
            is_theirs = (spec["weight"], spec["replicates"]) == (self.weight, self.names)
            return {key: spec[key] for key in ("scale", "rscales", "center", "df")} if is_theirs else {}
        except (IndexError, OSError, ValueError, KeyError, TypeError):
            return {}


def fixes_scale(declared: Declared) -> bool:
    """Say whether the variance scale follows from what was declared."""
    needs_more = declared.replication in (None, "fay", "jkn", "mean-bootstrap")
    return not needs_more or any(part is not None for part in (declared.scale, declared.rscales, declared.fay_rho))
