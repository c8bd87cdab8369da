"""Exact arithmetic: a value is rounded once, half to even, and is an integer from then on."""

import re
import struct
from array import array
from collections.abc import Sequence
from decimal import ROUND_HALF_EVEN, Context, Decimal
from math import floor, hypot
from sys import byteorder
from typing import Any

from streamfair.events.parsing import Imprecise
from streamfair.events.rejections import Code, Rejected, quoted

DIGITS_MAX = 200
PRECISION_MAX = 100
BARE_LIMIT = 2**63

_DECIMAL = re.compile(r"[+-]?([0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,4})?")
_CONTEXT = Context(prec=DIGITS_MAX + PRECISION_MAX + 1, rounding=ROUND_HALF_EVEN)
FLOAT_ERROR = 2.0**-51
"""Parsing and scaling put a float off by less than this part of its size. So one that is further
than that from a half unit rounds as the written number does."""
_MARGIN_MIN = 0.25
_INTEGERS = frozenset([int])
_NUMBERS = frozenset([int, float])
_SIDE_BY_SIDE = [
    struct.Struct("=" + ("I4x" if byteorder == "little" else "4xI") * n).pack for n in range(64)
]


class Scale:
    """Converts between numbers as people write them and units of 10^-precision."""

    def __init__(self, precision: int) -> None:
        self.precision = precision
        self.one: int = 10**precision
        self._float_one = float(self.one)
        self._step = Decimal(1).scaleb(-precision)

    def units(self, value: object) -> int:
        """Raises `Imprecise` for a float that might round otherwise than the written number."""
        if type(value) is float:
            scaled = value * self._float_one
            margin = 0.5 - abs(scaled) * FLOAT_ERROR
            if margin > 0 and abs(scaled - (units := round(scaled))) < margin:
                return units
            raise Imprecise
        if type(value) is int or type(value) is Decimal:
            if not -BARE_LIMIT < value < BARE_LIMIT:
                raise Rejected(
                    Code.INVALID_VALUE,
                    f"{quoted(value)} is too large for a bare number; quote it as a string",
                )
            return value * self.one if isinstance(value, int) else self._rounded(value)
        return self._rounded(_read_decimal(value))

    def row(self, values: Sequence[Any]) -> "array[int] | None":
        """`units` of each value, if all are ordinary numbers whose digits do not matter."""
        if _INTEGERS.issuperset(map(type, values)):
            one, count = self.one, len(values)
            if count < len(_SIDE_BY_SIDE) and one < 2**31:
                try:
                    # Values below 2^32, each in 64 bits of one integer, are scaled all at once.
                    scaled = int.from_bytes(_SIDE_BY_SIDE[count](*values), byteorder) * one
                    return array("q", scaled.to_bytes(8 * count, byteorder))
                except struct.error:
                    pass
            try:
                row = array("q", [value * one for value in values])
            except OverflowError:
                return None
            return row if one > 1 or -BARE_LIMIT not in row else None
        if not _NUMBERS.issuperset(map(type, values)):
            return None
        float_one, units = self._float_one, []
        margin = 0.5 - hypot(*values) * float_one * FLOAT_ERROR
        least = -margin
        for value in values:
            scaled = value * float_one
            rounded = scaled + 6755399441055744.0 - 6755399441055744.0  # 1.5 * 2^52 has no fraction
            if not least < scaled - rounded < margin:
                return None
            units.append(floor(rounded))
        return array("q", units)

    def long_row(self, values: Sequence[Any]) -> "tuple[array[int], list[int]] | None":
        """Like `row`, with numpy. It also lists the places whose digits do matter."""
        import numpy as np  # slow to import, and only wide pools come here

        if not _NUMBERS.issuperset(map(type, values)):
            return None
        floats = np.frombuffer(struct.pack(f"{len(values)}d", *values))
        largest = max(floats.item(floats.argmax()), -floats.item(floats.argmin()))
        margin = 0.5 - largest * self._float_one * FLOAT_ERROR
        if margin < _MARGIN_MIN:
            return None
        scaled = floats * self._float_one
        rounded = np.rint(scaled)
        doubtful = (abs(scaled - rounded) >= margin).nonzero()[0].tolist()
        return array("q", rounded.astype(np.int64).tobytes()), doubtful

    def text(self, units: int) -> str:
        """The decimal string of so many units, without trailing zeros."""
        whole, fraction = divmod(abs(units), self.one)
        digits = f"{whole}.{fraction:0{self.precision}}".rstrip("0").removesuffix(".")
        return "-" + digits if units < 0 else digits

    def _rounded(self, value: Decimal) -> int:
        return int(value.quantize(self._step, context=_CONTEXT).scaleb(self.precision, _CONTEXT))


WEIGHT_SCALE = Scale(9)
"""Weights have nine decimal places, whatever the pool's precision."""


def read_weight(value: object) -> int:
    weight = WEIGHT_SCALE.units(value)
    if weight <= 0:
        raise Rejected(Code.INVALID_VALUE, f"a weight is 0.000000001 or more, not {quoted(value)}")
    return weight


def _read_decimal(value: object) -> Decimal:
    if not isinstance(value, str) or not (match := _DECIMAL.fullmatch(value)):
        shown = "null" if value is None else quoted(value)
        raise Rejected(Code.INVALID_VALUE, f"{shown} is not a number or a decimal string")
    if len(match[1].replace(".", "")) > DIGITS_MAX or Decimal(value).adjusted() >= DIGITS_MAX:
        raise Rejected(Code.INVALID_VALUE, f"{quoted(value)} has more than {DIGITS_MAX} digits")
    return Decimal(value)
