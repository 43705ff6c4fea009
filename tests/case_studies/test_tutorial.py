import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorial.md"


def test_the_tutorial_does_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {}
    for block in re.findall(r"```python\n(.*?)```", TUTORIAL.read_text(encoding="utf-8"), re.DOTALL):
        exec(block, names)
    plt.close("all")
    result = names["result"]
    level, (low, high) = result.signal("level"), result.parameter_bounds[-1, 0]
    assert result.error is None and result.max_violation == 0
    assert level[[15, 45]] == pytest.approx([5, 3], abs=0.05) and 5.5 < level[30] < 6
    assert low <= 0.9 <= high < low + 0.06
    assert (tmp_path / "tank.png").read_bytes().startswith(b"\x89PNG")
