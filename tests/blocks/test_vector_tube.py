"""The tube that problem P holds, against the plant itself."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from ampc_pyomo import EstimatorSettings, Parameter
from ampc_pyomo.blocks.algebra import numbers_in
from ampc_pyomo.blocks.problem.block import problem_block
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.geometry.vertices import enumerate_vertices
from ampc_pyomo.tolerances import BACK_OFF
from tests.support import tank


@pytest.fixture(scope="module")
def controller():
    """Both parameters act on x1, so each vertex matters. It does not learn, so P lists none twice."""
    parameters = {"gain": Parameter(B=[[0.1], [0]]), "leak": Parameter(A=[[0, 0.02], [0, 0.02]])}
    settings = {"estimator": EstimatorSettings("none")}
    return tank(settings=settings, parameters=parameters, disturbance=[0.02, 0.02]).controller()


@pytest.mark.parametrize(("start", "setpoint"), [(3, 9), (-3, -9), (3, -9), (-3, 9)])
def test_each_section_holds_all_successors_of_the_last_and_keeps_off_the_limits(controller, start, setpoint):
    controller.solve([0, start], {"x2": setpoint})
    plant, design, builder = controller.scaled, controller.design, controller.model.mpc.builder
    V, sections, limits = design.tube.shape, numbers_in(builder.section), plant.limits
    models, nearest = plant.family(None).at(np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]])), np.inf
    for l in range(1, len(sections)):
        x = enumerate_vertices(Polytope(V, sections[l])).T
        u = design.K @ x + numbers_in(builder.corrections[min(l, 6)])[:, None]
        reach = np.max([V @ (A @ x + B @ u) for A, B, _ in zip(*models, strict=True)], axis=(0, 2))
        assert (reach + np.abs(V) @ plant.disturbance <= sections[min(l + 1, len(sections) - 1)] + 1e-9).all()
        nearest = min(nearest, (limits.bound - (limits.F @ x + limits.G @ u).max(axis=1)).min() / l)
    assert nearest == pytest.approx(BACK_OFF, rel=0.02)


def test_multipliers_outside_the_last_pattern_are_not_dropped(controller):
    data = controller.model.mpc.stated
    block, dense = problem_block(data), data.tube.multipliers + 0.01
    assert not data.tube.pattern.all()
    block.refresh(replace(data, tube=replace(data.tube, multipliers=dense, pattern=np.ones_like(data.tube.pattern))))
    assert list(map(pyo.value, block.multiplier.values())) == dense.ravel().tolist()
