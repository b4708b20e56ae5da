"""A plan: every setting of a run, in sections."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from sdcaudit.attack.settings import AttackSettings
from sdcaudit.columns.names import STORED, name_in_table
from sdcaudit.masking.step import MaskingStep
from sdcaudit.plan.board import Board
from sdcaudit.plan.policy import Policy, with_shared
from sdcaudit.plan.sections import DataSettings, ExistingRelease, LinkedFile, ReleaseSettings
from sdcaudit.plan.series import SeriesSettings
from sdcaudit.plan.sweep import Sweep
from sdcaudit.plan.versions import DEFAULTS, read_version, with_defaults
from sdcaudit.precision.settings import PrecisionSettings
from sdcaudit.protection.settings import Protection
from sdcaudit.remedies import merged
from sdcaudit.replication.design_settings import DesignSettings
from sdcaudit.replication.methods import Replication
from sdcaudit.replication.weighting.reweight import Weighting
from sdcaudit.results import jsonable
from sdcaudit.risk.settings import RiskSettings
from sdcaudit.settings import SettingError, Settings, choose_from

SECTIONS: dict[str, type[Settings]] = {
    "data": DataSettings,
    "design": DesignSettings,
    "linked": LinkedFile,
    "existing": ExistingRelease,
    "series": SeriesSettings,
    "masking": MaskingStep,
    "replication": Replication,
    "weighting": Weighting,
    "release": ReleaseSettings,
    "attack": AttackSettings,
    "risk": RiskSettings,
    "protection": Protection,
    "precision": PrecisionSettings,
    "policy": Policy,
    "board": Board,
    "tune": Sweep,
}
REPEATED = ("linked", "masking")
"""The sections that a plan may hold several times."""
MAKES_A_RELEASE = ("masking", "replication", "release", "protection", "linked", "series")
"""The sections that do not apply to a release that was made elsewhere."""
_BY_TABLE = [("release", key) for key in ("drop", "renumber", "publish")]
_BY_TABLE += [("precision", key) for key in ("variables", "domains")]
_SCALARS = {"seed": (int, "a whole number from 0 to 2^63 − 1"), "title": (str, "text"), "frontier": (str, "a path")}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Every setting of a run. Get one from `load_plan` or `Plan.from_dict`; docs/plan.md lists the keys."""

    format_version: int = 1
    title: str | None = None
    seed: int | None = field(default=None, repr=False)
    frontier: Path | None = None
    data: DataSettings = field(default_factory=DataSettings)
    design: DesignSettings
    linked: tuple[LinkedFile, ...] = ()
    existing: ExistingRelease | None = None
    series: SeriesSettings = field(default_factory=SeriesSettings)
    masking: tuple[MaskingStep, ...] = ()
    replication: Replication = field(default_factory=Replication)
    weighting: Weighting = field(default_factory=Weighting)
    release: ReleaseSettings = field(default_factory=ReleaseSettings)
    attack: AttackSettings = field(default_factory=AttackSettings)
    risk: RiskSettings | None = None
    protection: Protection | None = None
    precision: PrecisionSettings = field(default_factory=PrecisionSettings)
    policy: Policy = field(default_factory=Policy)
    board: Board = field(default_factory=Board)
    tune: Sweep = field(default_factory=Sweep)

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> "Plan":
        """Check a plan given as nested dicts, with the keys of the TOML file."""
        given = {key: value for key, value in content.items() if value is not None}
        given.setdefault("design", {})
        version = read_version(given.pop("format_version", 1))
        given = with_defaults(given | {"policy": with_shared(given.get("policy", {}))}, version)
        values: dict[str, Any] = {key: _entry(key, value) for key, value in given.items()}
        if "protection" in values and "risk" not in values and values["protection"].needs_keys:
            raise SettingError("risk.keys", "is missing.", "Protection needs the keys that it is to protect.")
        if "existing" in values and (unused := [key for key in MAKES_A_RELEASE if content.get(key)]):
            remedy = "Remove it to audit the file as it stands, or remove [existing] to make a new release."
            raise SettingError(unused[0], "does not apply to an existing release.", remedy)
        if "existing" in values and "precision" in values and values["precision"].coverage:
            raise SettingError("precision.coverage", "needs a masking to redo.", "Remove it, or remove [existing].")
        if len({table.name.casefold() for table in values.get("linked", ())}) < len(values.get("linked", ())):
            raise SettingError("linked.name", "is the same for two tables.", "Give each table its own name.")
        return cls(format_version=version, **values).with_linked_columns({})

    def to_dict(self) -> dict[str, Any]:
        """Return what `from_dict` takes. Defaults are left out, except the policy's, which a committee signs."""
        content: dict[str, Any] = {}
        defaults = DEFAULTS[self.format_version]
        for name in (entry.name for entry in fields(self)):
            value = getattr(self, name)
            if name == "masking":
                value = [{"method": step.method} | step.options for step in value]
            elif name == "linked":
                value = [table.model_dump(exclude_defaults=True) for table in value]
            elif isinstance(value, Settings):
                set_by_format = value.model_dump(include=set(defaults.get(name, ())))
                value = value.model_dump(exclude_defaults=name != "policy", exclude_none=True) | set_by_format
            means_something_when_empty = value is not None and name in ("existing", "protection", "seed", *defaults)
            if value or means_something_when_empty:
                content[name] = value
        return jsonable(content)

    @property
    def is_masked(self) -> bool:
        return any(step.kind.masks for step in self.masking)

    @property
    def has_epsilon(self) -> bool:
        return any(step.epsilon for step in self.masking)

    def missing_codes(self, table: str, header: Collection[str]) -> tuple[str, ...]:
        """Return the codes under [risk] and [protection] as one table reads them: its TABLE.COLUMN=9 is COLUMN=9."""
        entries = [each.rpartition("=") for part in (self.risk, self.protection) if part for each in part.missing_codes]
        return tuple(name_in_table(name, table, header) + sign + code for name, sign, code in entries)

    def in_full(self) -> "Plan":
        """Return the plan with every threshold stated, as a committee signs it. It then needs no policy file."""
        return replace(self, policy=Policy(**dict(self.policy) | {"file": None}))

    def without_baseline(self) -> "Plan":
        """Leave out the slow intruder that is there for comparison only."""
        return replace(self, attack=self.attack.model_copy(update={"baseline": False}))

    def amended(self, changes: Mapping[str, Any]) -> "Plan":
        """Return the plan with more lines, given as nested dicts. Lists of names grow; other values are replaced."""
        return Plan.from_dict(merged(self.to_dict(), changes))

    def changed(self, changes: Mapping[str, Any]) -> "Plan":
        """Return the plan with other values, given as nested dicts. None removes a key or a section.

        One dict under masking changes the last step, or replaces the steps if it names another method.
        """
        content, step = self.to_dict(), changes.get("masking")
        if isinstance(policy := changes.get("policy"), Mapping) and policy.get("file"):
            del content["policy"]  # Or the present thresholds would override all of the file's.
        if isinstance(step, Mapping) and self.masking:
            *earlier, last = content["masking"]
            is_same = step.get("method", last["method"]) == last["method"]
            changes = {**changes, "masking": [*earlier, merged(last, step, grow=False)] if is_same else [step]}
        return Plan.from_dict(merged(content, changes, grow=False))

    def with_linked_columns(self, homes: Mapping[str, list[tuple[str, str]]]) -> "Plan":
        """Move each name of a linked table's column to that table's section.

        Such a name is spelled TABLE.COLUMN, or is a key of `homes`, which gives the tables and columns that it means.
        """
        plan, tables = self, {table.name: table for table in self.linked}
        for section, key in _BY_TABLE:
            settings, stay = getattr(plan, section), []
            for name in (name.removesuffix(STORED) for name in getattr(settings, key)):
                places = homes.get(name) or [(x, own) for x in tables if (own := name_in_table(name, x, ())) != name]
                stay += [] if places else [name]
                for table, column in places:
                    names = tuple(dict.fromkeys([*getattr(tables[table], key), column]))
                    tables[table] = tables[table].model_copy(update={key: names})
            plan = replace(plan, **{section: settings.model_copy(update={key: tuple(dict.fromkeys(stay))})})
        return replace(plan, linked=tuple(tables.values()))

    def named_columns(self) -> Iterator[tuple[str, str]]:
        """Yield each column of the main file that the plan names, with the key or the section that names it."""
        for section, settings in self._sections():
            if section in ("risk", "protection") and self.linked:  # Their columns may lie in any table.
                continue
            for name in settings.naming_columns:
                value = getattr(settings, name) or ()
                key = section if name == "columns" else f"{section}.{name}"
                yield from ((key, column) for column in ([value] if isinstance(value, str) else value))

    def paths(self) -> list[Path]:
        """Return every file that running the plan reads, so that none is overwritten."""
        values = [self.frontier, *(value for _, settings in self._sections() for _, value in settings)]
        items = [item for value in values for item in (value if isinstance(value, tuple) else [value])]
        return [item for item in items if isinstance(item, Path)]

    def _sections(self) -> Iterator[tuple[str, Settings]]:
        for name in SECTIONS:
            value = getattr(self, name)
            yield from ((name, each) for each in (value if isinstance(value, tuple) else [value]) if each is not None)


def _entry(key: str, value: Any) -> Any:
    if key in _SCALARS:
        return _scalar(key, value)
    if key not in SECTIONS:
        raise SettingError(key, "is not known.", _home_of(key) or choose_from(key, [*_SCALARS, *SECTIONS]))
    if key not in REPEATED:
        return _section(key, key, value)
    if isinstance(value, list | tuple):
        return tuple(_section(key, f"{key}.{number}", step) for number, step in enumerate(value, start=1))
    return (_section(key, key, value),)


def _scalar(key: str, value: Any) -> Any:
    kind, wanted = _SCALARS[key]
    value = jsonable(value)
    if type(value) is not kind or (isinstance(value, int) and not 0 <= value < 2**63):
        raise SettingError(key, f"cannot be {value!r}.", f"Give {wanted}.")
    return Path(str(value)) if key == "frontier" else value


def _section(name: str, key: str, values: Any) -> Settings:
    if not isinstance(values, Mapping):
        raise SettingError(key, f"cannot be {values!r}.", f"Write it as a section, under the heading [{name}].")
    try:
        return SECTIONS[name](**values)
    except SettingError as error:
        elsewhere = _home_of(error.key) if error.key not in SECTIONS[name].model_fields else None
        raise SettingError(f"{key}.{error.key}", error.problem, elsewhere or error.remedy) from None


def _home_of(key: str) -> str | None:
    """Say where a key belongs, if it is a valid key in the wrong place."""
    if key in _SCALARS or key == "format_version":
        return "It belongs at the top of the plan, above the first section."
    homes = [f"[{name}]" for name, section in SECTIONS.items() if key in section.model_fields]
    return f"It belongs under {' or '.join(homes)}." if homes else None
