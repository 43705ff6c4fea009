"""do-mpc's scenario-tree MPC on the same uncertain plant. It is another method, and guarantees nothing."""

import warnings

import casadi
import numpy as np

from ampc_pyomo import Case

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about optional features
    import do_mpc


class ScenarioTree:
    """One branch for the centre and for each vertex of the parameter set, at the first step."""

    def __init__(self, case: Case) -> None:
        plant, (Q, R, _) = case.plant, case.settings.matrices(case.plant)
        model = do_mpc.model.Model("discrete")
        x = model.set_variable("_x", "x", (len(plant.states), 1))
        u = model.set_variable("_u", "u", (len(plant.inputs), 1))
        θ = model.set_variable("_p", "theta", (len(plant.parameters), 1))
        terms = [casadi.DM(term) @ casadi.vertcat(x, u, 1) for term in plant.terms]
        model.set_rhs("x", terms[0] + casadi.horzcat(*terms[1:]) @ θ)
        model.setup()

        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.set_param(n_horizon=case.settings.horizon, n_robust=1, t_step=1.0, use_terminal_bounds=True)
        mpc.settings.supress_ipopt_output()
        mpc.set_objective(lterm=x.T @ Q @ x + u.T @ R @ u, mterm=x.T @ Q @ x)
        mpc.set_rterm(u=0.0)
        for kind, variable, names in ("_x", "x", plant.states), ("_u", "u", plant.inputs):
            mpc.bounds["lower", kind, variable], mpc.bounds["upper", kind, variable] = np.transpose(
                [case.limits.bounds[name] for name in names]
            )
        stated = plant.parameter_set
        scenarios = mpc.get_p_template(1 + len(stated.vertices))
        for k, theta in enumerate([stated.center, *stated.vertices]):
            scenarios["_p", k, "theta"] = theta
        mpc.set_p_fun(lambda _: scenarios)
        mpc.setup()
        mpc.x0 = case.simulation.start(plant)
        mpc.set_initial_guess()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return self._mpc.make_step(x[:, None]).ravel()
