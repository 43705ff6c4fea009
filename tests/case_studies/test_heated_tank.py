"""An IDAES flowsheet, against its balances written out in NumPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ampc_pyomo import Case, ControllerSettings, Simulation, from_pyomo, simulate
from case_studies.heated_tank import DUTY, ESTER, FEED, TEMPERATURE, heated_tank, tank
from tests.support import assert_safe


def test_the_flowsheet_is_heated_to_its_limit_from_one_thermometer():
    run = simulate(tank(), steps=45)
    assert_safe(run)
    assert run.states_kept
    assert run.signal(TEMPERATURE)[24] == pytest.approx(315, abs=0.15)
    assert 319.3 < run.signal(TEMPERATURE)[-1] < 320

    def rates(_, x, duty, feed):
        (frequency, heat), (ester, T), capacity = run.true_parameters[0], x, 55388 * 75.327
        rate = frequency * np.exp(-43000 / (8.314462618 * T)) * ester**2
        return 0.01 * (100 - ester) - rate, 0.01 * (feed - T) + (duty / 0.1 - heat * rate) / capacity

    x = [run.signal(ESTER)[0], run.signal(TEMPERATURE)[0]]
    for held in zip(run.signal(DUTY), run.signal(FEED), strict=True):
        x = solve_ivp(rates, (0, 10), x, args=held, rtol=1e-9, atol=1e-9).y[:, -1]
    assert x == pytest.approx([run.signal(ESTER)[-1], run.signal(TEMPERATURE)[-1]], rel=1e-6)


def test_from_pyomo_takes_the_flowsheet_with_its_algebraic_temperature():
    holdups = {"NaOH": (0.19, 0.28), "EthylAcetate": (0.19, 0.28), "SodiumAcetate": (9, 10.5), "Ethanol": (9, 10.5)}
    region = {f"fs.tank.control_volume.material_holdup[Liq,{name}]": pair for name, pair in holdups.items()}
    stated = {"steady": {TEMPERATURE: 310}, "measured": [*region, TEMPERATURE], "noise": {TEMPERATURE: 0.05}}
    limits = {DUTY: (0, 6e4), TEMPERATURE: (307, 313)}
    local = from_pyomo(heated_tank(), None, [DUTY], sample_time=10, limits=limits, region=region, **stated)
    run = Simulation(local.plant.x_operating, steps=25, setpoints={0: {TEMPERATURE: 311}}, disturbance="none")
    case = Case(local.plant, local.limits, ControllerSettings(8, Q={TEMPERATURE: 1}, move_suppression=[1e-9]), run)
    result = simulate(case, plant=local.simulator())
    assert_safe(result)
    assert result.signal(TEMPERATURE)[-1] == pytest.approx(311, abs=0.1)
