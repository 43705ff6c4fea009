import numpy as np
import pyomo.environ as pyo
import pytest

from ampc_pyomo import NonlinearPlant, from_pyomo
from ampc_pyomo.plant.dae import progress
from ampc_pyomo.plant.dae.program import Program
from tests.nonlinear import one_state


def random_expression(random, leaves, depth):
    if not depth:
        return [*leaves, 1.0, -1.0, 2.5][random.integers(len(leaves) + 3)]
    a, b = (random_expression(random, leaves, depth - 1) for _ in range(2))
    forms = [a + b, a - b, -a - b, a * b, -a * b, a / (3 + b * b), -(a / -2), pyo.tanh(a) - b, abs(a) * 0 + b, a**2]
    return forms[random.integers(len(forms))]


@pytest.mark.parametrize("seed", range(30))
def test_the_program_gives_the_rates_that_pyomo_evaluates(seed):
    random, m = np.random.default_rng(seed), one_state(lambda m, x, u: x + u)
    seeds = random.integers(1000, size=2)

    def parts(x, u):
        gain, drive = (random_expression(np.random.default_rng(each), [x, u], 4) for each in seeds)
        return (-1) ** seed * (2 + pyo.sin(gain)), drive + u

    for t in m.t:
        gain, drive = parts(m.x[t], m.u[t])
        m.balance[t] = drive - gain * m.dx[t] == m.dx[t] / 2
    points = random.uniform(-1, 1, (2, 5))
    expected = [drive / (gain + 0.5) for gain, drive in map(parts, *points.tolist())]
    assert Program(NonlinearPlant(m, None, ["u"], None, 1).motion.dynamics)(points)[0] == pytest.approx(expected)


@pytest.mark.parametrize(("terminal", "pause", "shown"), [(True, 0, True), (False, 0, False), (True, 1e9, False)])
def test_only_a_long_import_at_a_terminal_shows_progress(monkeypatch, capsys, terminal, pause, shown):
    monkeypatch.setattr(progress, "PAUSE", pause)
    monkeypatch.setattr("rich.console.Console.is_terminal", terminal)
    from_pyomo(one_state(lambda m, x, u: u - x**3, 0, (-1, 1)), ["x"], ["u"], sample_time=0.1)
    assert ("0 of 1 states settled" in capsys.readouterr().err) == shown
