import pyomo.environ as pyo
import pytest

from ampc_pyomo.blocks.algebra import dot, parameters, store, variables
from ampc_pyomo.solvers.compiler.model import CompiledModel

WAYS = {
    "item": lambda param: param.__setitem__(1, 7),
    "slice": lambda param: param.__setitem__(slice(None), 7),
    "value": lambda param: setattr(param[1], "value", 7),
    "set_value": lambda param: param[1].set_value(7),
    "store_values": lambda param: param.store_values({1: 7}),
    "store_values unchecked": lambda param: param.store_values({1: 7}, check=False),
    "store": lambda param: store(param, [1, 7]),
}


@pytest.mark.parametrize("cloned", [False, True])
@pytest.mark.parametrize("way", WAYS)
def test_a_compiled_model_sees_every_way_to_set_a_param(way, cloned):
    model = pyo.ConcreteModel()
    model.cost = pyo.Objective(expr=dot(parameters(model, "price", [1, 2]), variables(model, "x", 2)))
    CompiledModel(model).program()
    model = model.clone() if cloned else model
    compiled = CompiledModel(model)
    assert compiled.program().cost.tolist() == [1, 2]
    WAYS[way](model.price)
    assert compiled.program().cost[1] == 7 == pyo.value(model.price[1])
    store(model.price, [1, 2])
    assert compiled.program().cost.tolist() == [1, 2] == [pyo.value(price) for price in model.price.values()]
