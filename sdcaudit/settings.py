"""The base of every group of settings, whether it comes from flags, a call or a plan."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from sdcaudit.columns import split_names
from sdcaudit.errors import UsageError, listing, nearest


def _as_names(value: Any) -> Any:
    items = [value] if type(value) in (int, float) else value  # Codes, and names such as 2019, need no quotes.
    if isinstance(items, list | tuple) and all(isinstance(item, str) or type(item) in (int, float) for item in items):
        return split_names([str(item) for item in items])
    return split_names(value) if value is None or isinstance(value, str) else value


ColumnList = Annotated[tuple[str, ...], BeforeValidator(_as_names)]
"""A setting that takes column names as a list or as one comma-separated text."""


class SettingError(UsageError):
    """A mistake in one setting. `key` is its dotted path, such as masking.1.rate."""

    def __init__(self, key: str, problem: str, remedy: str) -> None:
        super().__init__(f"Setting {key} {problem}", remedy)
        self.key = key
        self.problem = problem
        self.args = (key, problem, remedy)


class Settings(BaseModel):
    """Frozen, checked settings. A mistake raises `UsageError` with the key and the nearest valid value."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
    naming_columns: ClassVar[tuple[str, ...]] = ()
    """The fields or properties that hold names of the data's columns."""

    def __init__(self, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise self._explain(error) from None

    @classmethod
    def given(cls, **values: Any) -> Any:
        """Build the settings from keyword arguments in which None means "use the default"."""
        return cls(**{key: value for key, value in values.items() if value is not None})

    @classmethod
    def _explain(cls, error: ValidationError) -> SettingError:
        # A misspelt key also shows as a missing one, and the misspelling is the more useful message.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        key = str(fault["loc"][0]) if fault["loc"] else cls.__name__
        got = fault["input"]
        if fault["type"] == "extra_forbidden":
            return SettingError(key, "is not known.", choose_from(key, list(cls.model_fields)))
        if fault["type"] == "missing":
            return SettingError(key, "is missing.", "Give it a value.")
        if fault["type"] == "literal_error":
            choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            return SettingError(key, f"cannot be {got!r}.", choose_from(str(got), choices))
        remedy = fault["msg"].removeprefix("Value error, ").replace("Input should", "It should")
        return SettingError(key, f"cannot be {got!r}.", remedy.rstrip(".") + ".")


def types_of(setting: FieldInfo) -> frozenset[Any]:
    """Return the types that a setting takes, and those of its entries if it is a list. A table counts as dict."""
    return frozenset(part for part in _parts(setting.annotation) if not isinstance(part, str))


def choices_of(setting: FieldInfo) -> list[str]:
    """Return the words that a setting, or each entry of it, offers to choose from."""
    return [part for part in _parts(setting.annotation) if isinstance(part, str)]


def _parts(annotation: Any) -> Iterator[Any]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        yield from (each if isinstance(each, str) else type(each) for each in arguments)
    elif origin is dict or hasattr(annotation, "model_fields"):
        yield dict
    else:
        yield origin or annotation
        for argument in arguments[:1] if origin is Annotated else arguments:
            yield from _parts(argument)


def choose_from(name: str, choices: list[str]) -> str:
    """Return the remedy for a name that is not among the choices."""
    close = nearest(name, choices, most=1)
    guess = f"The nearest is {close[0]}. " if close else ""
    return f"{guess}Choose from {listing(choices, most=30)}."
