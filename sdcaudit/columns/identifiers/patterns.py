"""Identifiers that one cell is enough to show, such as an e-mail address. Every distinct text of a column is searched.

The patterns are in the syntax of RE2, which Arrow runs in linear time.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdcaudit.arrays import BoolArray


@dataclass(frozen=True)
class Pattern:
    """A kind of identifier. Unless it `is_unmistakable`, it counts only in values that few records share."""

    kind: str
    regex: str
    is_unmistakable: bool = False

    @property
    def prefilter(self) -> str:
        """A simple expression that every match also matches. It spares most columns the time to compile `regex`."""
        return _PREFILTERS.get(self.kind, r"\d")


_PREFILTERS = {
    "e-mail addresses": r"(?i)@|\bat\b",
    "internet addresses": r"(?i)[@:/]|www|\d\.\d",
    "addresses": r"(?i)\d\D{2}|\D{3}\d",
}
_STREET_LAST = r"st|street|rd|road|ave|avenue|lane|ln|drive|dr|blvd|boulevard|way|court|ct|place|close|terrace|crescent"
_STREET_FIRST = r"rue|avenue|chemin|calle|avenida|carrera|rua|via|viale|piazza|plaza|jalan|jl|ul|ulica|ул|улица|شارع"
_STREET_ENDING = r"stra(ss|ß)e|str\.|weg|gasse|platz|allee|straat|laan|gatan|vägen|vej|veien|katu| utca| sokak| caddesi"
_HOUSE_NUMBER = r"((no|д)\.? ?)?\d+\pL?($|[,/])"

PATTERNS = (
    Pattern("e-mail addresses", r"(?i)[\pL\d] ?(@|[\[({] ?at ?[\])}]) ?[\pL\d-]+ ?(\.|\W ?dot ?\W) ?\pL\pL", True),
    Pattern("e-mail addresses", r"(?i)\w at [\w-]+( dot \pL\pL|\.(com|org|net|edu|gov)\b)", True),
    Pattern("internet addresses", r"(?i)https?://\S|\bwww\.\w|(^|\s)@\pL\w\w|\b([0-9a-f]{2,4}:){5}[0-9a-f]"),
    Pattern("internet addresses", r"(^|[^\d.])[1-2]?\d\d(\.[1-2]?\d?\d){3}($|[^\d.,-])"),
    Pattern("internet addresses", r"(?i)\w\.(com|org|net|me)/\w|\b([0-9a-f]{1,4}:){2,}:[0-9a-f]"),
    Pattern("dates of birth", r"(?i)\b(born|dob|geb|née?)\b[.:]? ?(on |am |le )?\d\d?[-/.]\d\d?[-/.]\d\d"),
    Pattern("coordinates", r"\d[.,]\d{3,}°? ?[NS]?[,;/ ]+[-+]?\d{1,3}[.,]\d{3,}|\d ?° ?\d\d?(\.\d+)? ?['′’]"),
    Pattern("coordinates", r"\d\.\d{3,} ?°? ?[NSEW]\b"),
    Pattern("id numbers", r"(^|[^\d-])(\d{3}[- ]\d\d[- ]\d{4}|\d{3}\.\d{3}\.\d{3}-\d\d)($|[^\d-])"),
    Pattern("id numbers", r"\b[A-Z]{2}\d\d( ?[A-Z\d]{4}){3}|\b\d{4}([ -]\d{4}){3}\b"),
    Pattern("id numbers", r"\b[A-Z]{2}( \d\d){3} [A-D]\b|\b[A-Z]{6}\d\d[A-Z]\d\d[A-Z]\d{3}[A-Z]\b"),
    Pattern("telephone numbers", r"(^|[^\d.])0[1-9](\.\d\d){4}($|[^\d.])"),
    Pattern("telephone numbers", r"(^|[^\d])\+ ?\d([ ./()-]{0,2}\d){7}|\(\d{2,5}\) ?\d{3,5}[ .-]?\d{3}"),
    Pattern("telephone numbers", r"(^|[^\d.-])\d{3}[ .-]\d{3}[ .-]\d{4}($|[^\d])|^0\d{1,4}[ /-]\d{3,4}[ -]?\d{3,4}$"),
    Pattern(
        "addresses", rf"(?i)\b\d+\pL?,? (\pL[\pL'.]+ ){{1,3}}({_STREET_LAST})\b\.?($|,| \d| apt)|\bp\.? ?o\.? box \d"
    ),
    Pattern(
        "addresses",
        rf"(?i)\d,? ({_STREET_FIRST})\.? \pL|(^|, )({_STREET_FIRST})\.? [\pL .']{{3,30}},? {_HOUSE_NUMBER}",
    ),
    Pattern("addresses", rf"(?i)\pL({_STREET_ENDING}) ?\d|\d ?(丁目|番地)|[路街道]\d+号"),
)

# Dates, times, ranges of years or of round amounts, decimals, and codes such as 99999999.
_ORDINARY_NUMBERS = (
    r"\b(19|20)\d\d[-/.]\d\d?[-/.]\d\d?\b|\b\d\d?[-/.]\d\d?[-/.](19|20)?\d\d($|[ ,T])|\d\d?:\d\d(:\d\d)?"
    r"|\b(19|20)\d\d ?[-/–] ?(19|20)\d\d\b|[\d,. ]*\d[05][01] ?[-–] ?[\d,. ]*(00|99|49|50)\b"
    r"|^[-+]?\d+[.,]\d+([eE][-+]?\d+)?$|\b9{6,}\d\b|\b[1-9]\d{0,2}([ .,]\d{3})*[ .,]?(000|999)\b"
)
_LONG_NUMBER = r"\p{Nd}([ ./-]?\p{Nd}){7}|(^|[^\d])\d{3}-\d{4}($|[^\d])|\pL\d{6}"


def matching(texts: pa.Array, regex: str) -> BoolArray:
    return np.asarray(pc.match_substring_regex(texts, regex), dtype=bool)


def with_long_number(texts: pa.Array) -> BoolArray:
    """Mark the texts with a run of digits that is too long for an answer, however it is spaced."""
    return matching(pc.replace_substring_regex(texts, _ORDINARY_NUMBERS, "#"), _LONG_NUMBER)
