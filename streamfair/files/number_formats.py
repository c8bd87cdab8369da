"""What a workbook's cell shows under its number format, as far as ids and durations need it.

Formats whose result depends on the reader's locale, such as thousands and dates, are not applied.
"""

import re
from decimal import Decimal
from functools import lru_cache

_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|General|AM/PM|h+|m+|s+|.', re.IGNORECASE)
_DIGITS = ("0", "#", "?")
_NOT_APPLIED = {",", "%", "e", "E", "/", "@"}
_UNIT_SECONDS = {"h": 3600, "m": 60, "s": 1}
_ELAPSED = re.compile(r"\[(h+|m+|s+)\]", re.IGNORECASE)


@lru_cache(4096)
def shown_number(stored: str, number_format: str) -> str:
    """7 under `000` is 007, and under `"P-"00` P-07. Digits that a format rounds away are kept."""
    tokens = _tokens(number_format)
    if not re.fullmatch(r"\d+(\.\d+)?", stored) or _NOT_APPLIED.intersection(tokens):
        return stored
    if "general" in map(str.lower, tokens):
        return "".join(stored if t.lower() == "general" else _literal(t) for t in tokens).strip()
    point = tokens.index(".") if "." in tokens else len(tokens)
    whole, _, fraction = stored.partition(".")
    places = [token for token in tokens[point:] if token in _DIGITS]
    if len(fraction) > len(places) or not set(tokens[:point]).intersection(_DIGITS):
        return stored
    text = _with_digits(tokens[:point], whole)
    if point < len(tokens):
        text += "." + fraction.ljust(places.count("0"), "0")
        text += "".join(_literal(token) for token in tokens[point + 1 :] if token not in _DIGITS)
    return text.strip()


def is_time(number_format: str) -> bool:
    """Whether the format shows hours, minutes or seconds, and no date."""
    tokens = _tokens(number_format.lower())
    has_time = any(token[0] in "hs" or _ELAPSED.fullmatch(token) for token in tokens)
    return has_time and not {"d", "y"}.intersection(tokens)


def shown_time(seconds: Decimal, number_format: str) -> str:
    """5400 under `h:mm` is 1:30. The first unit is never wrapped round, so 36 hours stay 36:00."""
    tokens, rest, text = _tokens(number_format.lower()), abs(int(seconds)), ""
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
    return ("-" if seconds < 0 else "") + text.strip()


@lru_cache(256)
def _tokens(number_format: str) -> list[str]:
    """Of the format's first section, which is the one for positive numbers."""
    tokens: list[str] = _TOKEN.findall(number_format)
    return tokens[: tokens.index(";")] if ";" in tokens else tokens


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
    """Colours and conditions stand in brackets, and `_` and `*` only pad the cell."""
    if token[0] in "[_*":
        return ""
    return token[1:] if token[0] == "\\" else token.strip('"')
