"""Short numbers that err on the safe side."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

# Digits kept of a bound, or of a range's width.
_DIGITS = 3


def rounded_up(bound: float) -> float:
    return _rounded(bound, bound, ROUND_CEILING)


def rounded_outward(low: float, high: float) -> tuple[float, float]:
    return _rounded(low, high - low, ROUND_FLOOR), _rounded(high, high - low, ROUND_CEILING)


def _rounded(value: float, size: float, way: str) -> float:
    if size <= 0:
        return float(value)
    last_place = Decimal(1).scaleb(Decimal(float(size)).adjusted() - _DIGITS + 1)
    return float(Decimal(repr(float(value))).quantize(last_place, way)) + 0.0
