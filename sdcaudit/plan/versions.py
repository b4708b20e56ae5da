"""The formats of a plan. They have the same keys, and differ in their defaults alone."""

from collections.abc import Mapping
from typing import Any

from sdcaudit.settings import SettingError

FORMAT_VERSION = 2
"""The format of the plans that `init` and `demo` write."""

DEFAULTS: dict[int, dict[str, dict[str, Any]]] = {
    1: {},
    2: {
        "masking": {"method": "blind"},
        "policy": {
            "max_outsider_exposure": 0.25,
            "se_beyond_noise": True,
            "se_bias_by_domain": True,
            "df_only_if_lowered": True,
        },
        "tune": {"methods": ["blind", "balanced-swap", "combine"], "prefer": "blind"},
    },
}
"""Where a format's defaults are not those of the settings themselves."""


def read_version(given: object) -> int:
    """Return the format that a plan states, as a number or in quotes."""
    for version in DEFAULTS:
        if str(given).strip() == str(version):
            return version
    remedy = f"This sdcaudit reads versions 1 to {FORMAT_VERSION}. A later version needs a newer sdcaudit."
    raise SettingError("format_version", f"cannot be {given!r}.", remedy)


def with_defaults(content: dict[str, Any], version: int) -> dict[str, Any]:
    """Fill in a format's own defaults. A release that was made elsewhere gets no masking."""

    def filled(given: Any, defaults: dict[str, Any]) -> Any:
        if isinstance(given, list | tuple):
            return [filled(each, defaults) for each in given]
        return {**defaults, **given} if isinstance(given, Mapping) else given

    sections = [name for name in DEFAULTS[version] if name != "masking" or "existing" not in content]
    return content | {name: filled(content.get(name, {}), DEFAULTS[version][name]) for name in sections}
