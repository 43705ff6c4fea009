"""Problem P and the cost bound as two blocks of your own model, solved by a plain Pyomo solver.

Run it with ``python -m case_studies.own_model``. It needs the extra ``ipopt``.
"""

import pyomo.environ as pyo

import ampc_pyomo


def study() -> pyo.ConcreteModel:
    controller = ampc_pyomo.load_case("zhang_shi").controller()

    model = pyo.ConcreteModel()
    model.control = controller.block("problem", x=[8, 8])
    model.bound = controller.block("cost_bound")
    model.steam = pyo.Var(bounds=(0, 2))  # a utility that the input draws on
    model.demand = pyo.Constraint(expr=model.steam >= 2.5 * model.control.applied_input["u"])
    model.total = pyo.Objective(expr=model.control.cost + model.bound.cost + 0.1 * model.steam)

    ampc_pyomo.lower(model, "nlp")  # the cost bound's matrix inequality becomes F = LLᵀ
    pyo.assert_optimal_termination(pyo.SolverFactory("ampc_ipopt").solve(model))
    return model


if __name__ == "__main__":
    solved = study()
    print(f"input {pyo.value(solved.control.applied_input['u']):.4f}, steam {solved.steam.value:.4f}")
    print(f"cost of the plan {pyo.value(solved.control.cost):.3f}, trace of W {pyo.value(solved.bound.cost):.3f}")
