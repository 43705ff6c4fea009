"""A HiGHS instance that prints nothing."""

from typing import Any

import highspy


def quiet_highs() -> Any:
    """highspy's own wrapper prints a banner before it can be silenced, so this is its base class."""
    highs = highspy.Highs.__bases__[0]()
    highs.setOptionValue("output_flag", False)
    return highs
