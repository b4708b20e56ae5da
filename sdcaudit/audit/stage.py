"""Stages, which remember what they worked out.

A stage is a function of its arguments and of the parts of the plan that it declares. Its arguments are the seed and
the values of earlier stages, so a change to the plan redoes the stages that read it and those that follow from them.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar
from weakref import WeakValueDictionary

from sdcaudit.plan.plan import Plan
from sdcaudit.plan.view import spell_parts, view_of
from sdcaudit.progress import Meter

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(eq=False, repr=False)
class StageValue:
    """The `value` of one stage, with what it was worked out from, its own notes and the stages that it `used`."""

    stage: str
    settings: str
    arguments: tuple[Any, ...]
    value: Any = None
    notes: list[str] = field(default_factory=list)
    used: list["StageValue"] = field(default_factory=list)

    @property
    def key(self) -> Hashable:
        """Numbers and names count by their value, and the values of other stages by being the same object."""
        plain = (int, str, tuple, type(None))
        return self.stage, self.settings, *(x if isinstance(x, plain) else ("at", id(x)) for x in self.arguments)


class Memory:
    """What a family of workspaces shares. A value stays while a workspace holds it, or it is its stage's latest."""

    def __init__(self, known: Iterable[StageValue] = ()) -> None:
        self._latest: dict[str, list[StageValue]] = {}
        self.kept: WeakValueDictionary[Hashable, StageValue] = WeakValueDictionary()
        self.hold(known)

    def hold(self, used: Iterable[StageValue]) -> None:
        """Keep these values in the place of the earlier ones of the same stages."""
        latest: dict[str, list[StageValue]] = {}
        for kept in with_inner(used):
            latest.setdefault(kept.stage, []).append(kept)
            self.kept[kept.key] = kept
        self._latest |= latest


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What a stage is given: the plan, and where to report progress and notes. It collects the stages `used`.

    `repeats` says that the plan will be drawn with other seeds too.
    """

    plan: Plan
    memory: Memory = field(default_factory=Memory)
    progress: Meter = field(default_factory=Meter)
    notes: list[str] = field(default_factory=list)
    used: list[StageValue] = field(default_factory=list)
    repeats: bool = False

    def note(self, *notes: str) -> None:
        self.notes.extend(note for note in notes if note not in self.notes)


def stage(
    *reads: str, share: float = 0.0, bulky: bool = False
) -> Callable[[Callable[Concatenate[Run, P], T]], Callable[Concatenate[Run, P], T]]:
    """Make a function a stage that `reads` these sections or keys of the plan, and is shown no others.

    `share` is about how much of the remaining work it is. A stage that calls another declares what that one reads.
    Its value is shared, so nothing may change it afterwards. A `bulky` one serves only other seeds: it is kept if the
    run `repeats`, and then only until the next.
    """

    def decorate(work: Callable[Concatenate[Run, P], T]) -> Callable[Concatenate[Run, P], T]:
        @wraps(work)
        def remembered(run: Run, /, *arguments: P.args, **keywords: P.kwargs) -> T:
            assert not keywords, "A stage takes its arguments by position."
            new = StageValue(f"{work.__module__}.{work.__name__}", spell_parts(run.plan, reads), arguments)
            if (kept := run.memory.kept.get(new.key)) is None:
                own = replace(run, plan=view_of(run.plan, reads), notes=new.notes, used=new.used)
                with run.progress.part(share):
                    new.value = work(own, *arguments, **keywords)
                kept = run.memory.kept[new.key] = new
            if bulky:
                run.memory.hold([kept] * run.repeats)
            elif kept not in run.used:
                run.used.append(kept)
            run.note(*kept.notes)
            return kept.value

        return remembered

    return decorate


def with_inner(used: Iterable[StageValue]) -> Iterator[StageValue]:
    """Yield each value, and those of the stages that it used."""
    for kept in used:
        yield kept
        yield from with_inner(kept.used)
