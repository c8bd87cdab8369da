"""What a workbook's cell shows under its number format, as far as ids and durations need it.

Formats whose result depends on the reader's locale, such as thousands and dates, are not applied.
"""

import operator
import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|General|AM/PM|d+|h+|m+|s+|.', re.IGNORECASE)
_DIGITS = ("0", "#", "?")
_NOT_APPLIED = {",", "%", "e", "E", "/", "@"}
_UNIT_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_ELAPSED = re.compile(r"\[(h+|m+|s+)\]", re.IGNORECASE)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?\d+(?:\.\d+)?) *\]")
_CURRENCY = re.compile(r"\[\$([^-\]]*).*\]")
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "<>": operator.ne,
}


class _Section(NamedTuple):
    """The part of a format, between semicolons, that applies to some number."""

    tokens: list[str]
    shows_minus: bool = True
    """A section that is only for negative numbers has a sign of its own, or none."""
    is_for_one_number: bool = False


@lru_cache(4096)
def shown_number(stored: str, number_format: str) -> str:
    """7 under `000` is 007, and under `"P-"00` P-07. Digits that a format rounds away are kept."""
    if not re.fullmatch(r"-?\d+(\.\d+)?", stored):
        return stored
    section = _section(number_format, Decimal(stored))
    shown = _shown_without_sign(stored.removeprefix("-"), section)
    return ("-" * (stored[0] == "-" and section.shows_minus) + shown) if shown else stored


def _shown_without_sign(stored: str, section: _Section) -> str | None:
    """None if the format is not applied, or would make different numbers look the same."""
    tokens = section.tokens
    if _NOT_APPLIED.intersection(tokens) or _units(tokens):
        return None
    if "general" in map(str.lower, tokens):
        return "".join(stored if t.lower() == "general" else _literal(t) for t in tokens).strip()
    point = tokens.index(".") if "." in tokens else len(tokens)
    whole, _, fraction = stored.partition(".")
    places = [token for token in tokens[point:] if token in _DIGITS]
    if not set(tokens[:point]).intersection(_DIGITS):
        is_text = section.is_for_one_number and not places
        return "".join(map(_literal, tokens)).strip() if is_text else None
    if len(fraction) > len(places):
        return None
    # The section for zero may show only a dash, as `"-"??` does in accounts.
    text = _with_digits(tokens[:point], whole.lstrip("0") if section.is_for_one_number else whole)
    if point < len(tokens):
        text += "." + fraction.ljust(places.count("0"), "0")
        text += "".join(_literal(token) for token in tokens[point + 1 :] if token not in _DIGITS)
    return text.strip()


def is_time(number_format: str, days: Decimal) -> bool:
    """Whether the format shows this as days, hours, minutes or seconds, with no month or year."""
    tokens = _section(number_format, days).tokens
    if any(map(_ELAPSED.fullmatch, tokens)):
        return True
    units = _units(tokens)
    # An `m` is minutes after hours or before seconds. Anywhere else it is the month.
    minutes = {at + 1 for at, unit in enumerate(units) if unit[0] == "h"}
    minutes |= {at - 1 for at, unit in enumerate(units) if unit[0] == "s"}
    return bool(units) and all(
        len(unit) <= 2 and (unit[0] in "dhs" or (unit[0] == "m" and at in minutes))
        for at, unit in enumerate(units)
    )


def shown_time(seconds: Decimal, number_format: str) -> str:
    """5400 under `h:mm` is 1:30. The first unit is never wrapped round, so 36 hours stay 36:00."""
    tokens = _section(number_format.lower(), seconds / 86_400).tokens
    rest, text = abs(int(seconds)), ""
    half = "AM" if rest % 86_400 < 43_200 else "PM"
    for token in tokens:
        unit = token.strip("[]") if _ELAPSED.fullmatch(token) else token
        if unit[0] in _UNIT_SECONDS:
            count, rest = divmod(rest, _UNIT_SECONDS[unit[0]])
            if unit[0] == "h" and "am/pm" in tokens:
                count = count % 12 or 12
            text += str(count).zfill(len(unit))
        else:
            text += half if token == "am/pm" else _literal(token)
    return ("-" if seconds < 0 else "") + text.strip().removeprefix("-")


def _section(number_format: str, number: Decimal) -> _Section:
    """Without conditions, the sections are for positive numbers, negative ones and zero."""
    sections = _sections(number_format)
    has_conditions = any(condition for _, condition in sections)
    usual = [(">" if len(sections) == 3 else ">=", "0"), ("<", "0"), ("=", "0")]
    for at, (tokens, condition) in enumerate(sections):
        if not condition and at == len(sections) - 1 and (has_conditions or at == 0):
            return _Section(tokens)
        comparison, bound = condition or usual[at]
        if _COMPARISONS[comparison](number, limit := Decimal(bound)):
            is_negative = (
                limit <= 0 if comparison == "<" else limit < 0 and comparison in ("<=", "=")
            )
            return _Section(tokens, not is_negative, comparison == "=")
    return _Section([])


@lru_cache(256)
def _sections(number_format: str) -> list[tuple[list[str], tuple[str, str] | None]]:
    """The tokens and the condition of each section for numbers. A last one with `@` is for text."""
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append(token)
    if len(sections) > 1 and "@" in sections[-1]:
        sections.pop()
    return [
        (tokens, next(((m[1], m[2]) for m in map(_CONDITION.fullmatch, tokens) if m), None))
        for tokens in sections[:3]
    ]


def _units(tokens: list[str]) -> list[str]:
    """The tokens that stand for a part of a date or a time, in lower case and without brackets."""
    bare = (token.strip("[]") if _ELAPSED.fullmatch(token) else token for token in tokens)
    return [token.lower() for token in bare if token[0] in "ymdhsYMDHS"]


def _with_digits(tokens: list[str], digits: str) -> str:
    """Digits fill their places from the right, and the first place takes all that are left."""
    first = next(at for at, token in enumerate(tokens) if token in _DIGITS)
    text = ""
    for at, token in reversed(list(enumerate(tokens))):
        if token in _DIGITS:
            digits, taken = ("", digits) if at == first else (digits[:-1], digits[-1:])
            text = (taken or ("0" if token == "0" else "")) + text
        else:
            text = _literal(token) + text
    return text


def _literal(token: str) -> str:
    """Colours, conditions and currencies stand in brackets, and `_` and `*` only pad the cell."""
    if currency := _CURRENCY.fullmatch(token):
        return currency[1]
    if token[0] in "[_*":
        return ""
    return token[1:] if token[0] == "\\" else token.strip('"')
