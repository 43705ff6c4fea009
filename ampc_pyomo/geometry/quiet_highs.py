"""A HiGHS instance that prints nothing."""

from typing import Any

from highspy._core import _Highs


def quiet_highs() -> Any:
    """highspy's own wrapper prints a banner before it can be silenced, so this is its base class."""
    highs = _Highs()
    highs.setOptionValue("output_flag", False)
    return highs
