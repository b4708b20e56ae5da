"""Opening a layout, and telling its language."""

import re
from collections.abc import Callable
from functools import partial
from io import BytesIO
from pathlib import Path, PureWindowsPath

from sdcaudit.errors import DataError
from sdcaudit.files.compression import open_bytes
from sdcaudit.files.formats.text.encodings import WINDOWS_NOTE, check_encoding, stated_encoding
from sdcaudit.files.layouts.ddi import read_ddi
from sdcaudit.files.layouts.layout import MAX_BYTES, Layout, NotUnderstoodError, explained
from sdcaudit.files.layouts.sas import format_name, read_sas_layout
from sdcaudit.files.layouts.spss import read_spss_layout
from sdcaudit.files.layouts.stata import read_stata_layout
from sdcaudit.files.layouts.stata_dictionary import is_dictionary
from sdcaudit.files.paths import check_exists, reading

ENDINGS = {".xml": "DDI", ".do": "Stata", ".sps": "SPSS", ".sas": "SAS", ".dct": "Stata"}

_CATALOGUE = b"\0" * 12 + b"\xc2\xea\x81\x63"
_SIGNS = {
    "SPSS": r"(?im)^[ \t]*+(data[ \t]++list|get[ \t]++data|file[ \t]++type|val\w*+[ \t]++lab\w*+)\b",
    "Stata": r"(?m)^[ \t]*+((quietly|qui)[ \t]++)?(infix\b|infile[ \t]++using|label[ \t]++def)",
    "SAS": r"(?im)(^|;)[ \t]*+(input|proc[ \t]++format)\b",
}
_KINDS = "Give a Stata dictionary or do-file, a SAS or SPSS setup file, a DDI codebook, or a SAS format catalogue."


def read_layout(path: Path, *, data_name: str = "", encoding: str | None = None) -> Layout:
    """Parse a layout. `data_name` picks one of a codebook's files, and `encoding` serves if it is not Unicode."""
    content = _content(path)
    if content.startswith(_CATALOGUE):
        return _read_catalogue(content, path, encoding)
    text, notes = _decoded(content, path, encoding)
    parsers: dict[str, Callable[[str], Layout]] = {
        "DDI": partial(read_ddi, name=path.name, data_name=data_name),
        "Stata": partial(read_stata_layout, find_dictionary=partial(_dictionary_beside, path, encoding)),
        "SAS": read_sas_layout,
        "SPSS": read_spss_layout,
    }
    with explained(path.name):
        layout = parsers[_language(text, path)](text)
    if not (layout.records or layout.labels or layout.value_sets):
        raise DataError(f"{path.name} describes no columns.", _KINDS)
    if layout.type_field and ("" in layout.records or layout.lines_per_record > 1):
        raise DataError(
            f"{path.name} has several types of record, and also records of no type or of several lines.",
            "Describe each type of record by itself, on one line.",
        )
    layout.notes += notes
    return layout


def _content(path: Path) -> bytes:
    check_exists(path)
    with reading(path, "a layout"), open_bytes(path) as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise DataError(f"{path.name} is larger than the limit for a layout, {MAX_BYTES // 10**6} MB.", _KINDS)
    return content


def _decoded(content: bytes, path: Path, given: str | None) -> tuple[str, list[str]]:
    declared = re.match(rb"""\s*<\?xml[^>]{0,80}?encoding=["']([\w-]+)""", content)
    others = [given or (declared and declared[1].decode()), "cp1252"]
    for encoding in filter(None, [stated_encoding(content[:4096]) or "utf-8", *others]):
        try:
            text = content.decode(check_encoding(encoding))
        except UnicodeError:
            continue
        if "\0" not in text:
            notes = [WINDOWS_NOTE.format(name=path.name)] if encoding == "cp1252" and encoding != others[0] else []
            return re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff").rstrip("\x1a")), notes
    raise DataError(f"{path.name} is not text in a known encoding.", f"{_KINDS} If it is one, give --encoding.")


def _language(text: str, path: Path) -> str:
    if text.lstrip().startswith("<"):
        return "DDI"
    endings = [ENDINGS[ending.lower()] for ending in path.suffixes if ending.lower() in ENDINGS]
    by_content = ["Stata"] if is_dictionary(text) else [name for name, sign in _SIGNS.items() if re.search(sign, text)]
    if not endings and not by_content:
        raise DataError(f"{path.name} is no layout of a kind that sdcaudit reads.", _KINDS)
    return (endings[::-1] + by_content)[0]


def _dictionary_beside(script: Path, encoding: str | None, named: str) -> tuple[str, str]:
    """A do-file's paths are those of its author's machine, so its dictionary is looked for in its own folder alone."""
    stem = PureWindowsPath(named).name.casefold().removesuffix(".dct")
    dictionaries = {path.stem.casefold(): path for path in script.parent.iterdir() if path.suffix.lower() == ".dct"}
    path = dictionaries.get(stem) or dictionaries.get(script.stem.casefold())
    if path is None:
        raise NotUnderstoodError(f"the dictionary {stem[:60]}.dct is not in the same folder")
    return path.name, _decoded(_content(path), path, encoding)[0]


def _read_catalogue(content: bytes, path: Path, encoding: str | None) -> Layout:
    import pyreadstat

    with reading(path, "a SAS format catalogue", pyreadstat.ReadstatError, pyreadstat.PyreadstatError):
        formats = pyreadstat.read_sas7bcat(BytesIO(content), encoding=encoding)[1].value_labels
    layout = Layout()
    for name, values in formats.items():
        is_text = name.startswith("$")
        layout.value_sets[format_name(name)] = {
            f".{code.lower()}" if isinstance(code, str) and not is_text else code: label
            for code, label in values.items()
            if code == code  # Not the label of the plain missing value.
        }
    return layout
