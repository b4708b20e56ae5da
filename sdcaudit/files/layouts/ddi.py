"""DDI codebooks, of version 1 or 2, as IPUMS, ICPSR and the World Bank's catalogue publish them."""

import math
import re
from collections.abc import Callable
from functools import partial
from pathlib import PureWindowsPath
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from sdcaudit.errors import DataError, listing
from sdcaudit.files.labels import Code
from sdcaudit.files.layouts.layout import (
    NUMBER,
    Layout,
    LayoutField,
    NotUnderstoodError,
    Ranges,
    as_number,
    check_depth,
    shifted,
)

_LINE = " line"  # No attribute of the file can have a space in its name.


def read_ddi(text: str, name: str, data_name: str) -> Layout:
    """Read the variables of the file `data_name`, or all of them if the codebook describes one file."""
    root = _parse(text)
    book = next(root.iter("codeBook"), None)
    if book is None:
        raise DataError(
            f"{name} is XML, but no DDI codebook: it has no codeBook element.",
            "Export it as DDI Codebook 2.5. DDI Lifecycle (version 3) is not read.",
        )
    layout, file = Layout(), _described_file(book, name, data_name)
    # A type of record that is nested in another has a key to it, and comes after it.
    groups = sorted((book if file is None else file).iter("recGrp"), key=lambda group: "keyvar" in group.attrib)
    is_mixed = len(groups) > 1 and not any(part.get("type") == "rectangular" for part in book.iter("fileStrc"))
    codes = [group.get("rectype", "").strip() for group in groups] if is_mixed else [""]
    element = book
    try:
        for element in book.iter("var"):
            if file is None or file.get("ID") in _files_of(element):
                _add_variable(element, layout, codes)
        if is_mixed and layout.records:
            element = groups[0]
            layout.set_type_field(_type_field(element, book, layout))
            layout.records = {code: layout.records[code] for code in codes if code in layout.records}
    except NotUnderstoodError as problem:
        raise NotUnderstoodError(str(problem), int(element.attrib[_LINE])) from None
    return layout


def _parse(text: str) -> Element:
    """Build the tree without namespaces. Entities are refused, so nothing is expanded and no other file is opened."""
    builder, parser, depth = TreeBuilder(), expat.ParserCreate("utf-8"), 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        check_depth(depth := depth + 1, "elements")
        builder.start(tag.rpartition(":")[2], attributes | {_LINE: str(parser.CurrentLineNumber)})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse(*declaration: object) -> None:
        raise NotUnderstoodError("the XML has entities, which a codebook does not need")

    parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, builder.data
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        parser.Parse(text.lstrip().encode(), True)
    except (NotUnderstoodError, expat.ExpatError) as problem:
        reason = f"the XML is broken ({expat.ErrorString(problem.code)})" if hasattr(problem, "code") else problem
        above = text[: len(text) - len(text.lstrip())].count("\n")
        raise NotUnderstoodError(str(reason), parser.CurrentLineNumber + above) from None
    return builder.close()


def _described_file(book: Element, name: str, data_name: str) -> Element | None:
    """Return the description of the data file, if the variables belong to several."""
    used = {key for variable in book.iter("var") for key in _files_of(variable)}
    files = [file for file in book.iter("fileDscr") if file.get("ID") in used]
    if len(files) < 2:
        return None
    stems = {PureWindowsPath(_text(file.find(".//fileName"))).name.partition(".")[0].casefold(): file for file in files}
    if (stem := data_name.partition(".")[0].casefold()) not in stems:
        raise DataError(f"{name} describes the files {listing(stems, most=12)}.", "Give the data one of those names.")
    return stems[stem]


def _files_of(variable: Element) -> list[str]:
    return variable.get("files", "").split() or [place.get("fileid", "") for place in variable.findall("location")]


def _add_variable(variable: Element, layout: Layout, codes: list[str]) -> None:
    name = variable.get("name", "").strip() or variable.get("ID", "")
    if not name:
        raise NotUnderstoodError("the variable has no name")
    is_text = any(format.get("type") == "character" for format in variable.findall("varFormat"))
    column = _field(variable, name, is_text)
    if column:
        own = [code for code in re.split(r"[\s,]+", variable.get("rectype", "")) if code] if codes != [""] else []
        if strange := set(own) - set(codes):
            raise NotUnderstoodError(f"no recGrp describes the record type {listing(sorted(strange))}")
        for code in own or codes:
            layout.add(column, code)
    code_of = partial(_code, is_text=is_text, column=column)
    values: dict[Code, str] = {}
    missing: Ranges = []
    for category in variable.iter("catgry"):
        code, label = code_of(_text(category.find("catValu"))), _text(category.find("labl"))
        values |= {code: label} if label and code != "" else {}
        missing += [(code, code)] if category.get("missing", "").upper() == "Y" and code != "" else []
    missing += [(code_of(item.get("VALUE", "")),) * 2 for item in variable.findall("invalrng/item")]
    for limits in variable.findall("invalrng/range"):
        ends = _range_end(limits, "min", code_of), _range_end(limits, "max", code_of)
        missing += [ends] if ends != (-math.inf, math.inf) else []
    layout.describe([name], label=_text(variable.find("labl")), values=values, missing=tuple(dict.fromkeys(missing)))


def _code(text: str, *, is_text: bool, column: LayoutField | None) -> Code:
    """A code that fills its field is spelled as in the file, and so has the field's implied decimals."""
    text = text.strip()
    if is_text or not re.fullmatch(rf"[-+]?{NUMBER}", text):
        return text
    return shifted(as_number(text), column.decimals if column and "." not in text and len(text) == column.width else 0)


def _range_end(limits: Element, key: str, code_of: Callable[[str], Code]) -> Code:
    """Return the last value inside a range at its `min` or `max`, which may be exclusive, or absent."""
    end, outwards = (
        code_of(limits.get(key) or limits.get(f"{key}Exclusive", "")),
        math.inf if key == "max" else -math.inf,
    )
    if isinstance(end, str):
        return end or outwards
    return end if key in limits.attrib else math.nextafter(end, -outwards)


def _field(variable: Element, name: str, is_text: bool) -> LayoutField | None:
    place = variable.find("location")
    if place is None or "StartPos" not in place.attrib:
        return None
    start = _integer(place, "StartPos")
    width = _integer(place, "EndPos") - start + 1 if "EndPos" in place.attrib else _integer(place, "width")
    if _integer(place, "width", width) != width:
        raise NotUnderstoodError(f"the width of {name} does not agree with its StartPos and EndPos")
    line = max(0, _integer(place, "RecSegNo", 1) - 1)
    return LayoutField(name, start - 1, width, line, is_text, 0 if is_text else _integer(variable, "dcml", 0))


def _type_field(group: Element, book: Element, layout: Layout) -> LayoutField:
    if "rtypeloc" in group.attrib:
        start, width = _integer(group, "rtypeloc") - 1, _integer(group, "rtypewidth", 1)
        return LayoutField("record type", start, width, is_text=True)
    named = group.get("recidvar", "RECTYPE")
    return layout.find(next((var.get("name", named) for var in book.iter("var") if var.get("ID") == named), named))


def _integer(element: Element, key: str, default: int | None = None) -> int:
    text = element.get(key, "").strip()
    if not text and default is not None:
        return default
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise NotUnderstoodError(f"{key} is not a whole number")
    return int(text)


def _text(element: Element | None) -> str:
    return "" if element is None else " ".join("".join(element.itertext()).split())
