"""do-mpc on the van de Vusse reactor, with the model, horizon, limits and weights of the bundled case."""

import warnings

import casadi
import numpy as np

from ampc_pyomo import Case
from ampc_pyomo.plant.nonlinear.symbolic import semi_explicit

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # about optional features
    import do_mpc

_SCALES = {"TR": 100, "TK": 100, "F": 100, "heat": 2000}


class DoMpc:
    """With ``tree``, nine scenarios: each parameter at its centre and at both ends. Else nominal NMPC.

    Collocation is Radau's of degree 2 on two elements a sample. The upper limit on TR is soft, at a high price.
    """

    def __init__(self, case: Case, tree: bool) -> None:
        plant, (Q, _, _) = case.plant, case.settings.matrices(case.plant)
        model = do_mpc.model.Model("continuous")
        groups = {"_x": plant.states, "_u": plant.inputs, "_p": plant.parameters}
        point = casadi.vertcat(*(model.set_variable(kind, name) for kind, names in groups.items() for name in names))
        model.set_variable("_tvp", "setpoint")
        rates = semi_explicit(plant.motion.dynamics, [])(point, [])[0]
        for name, rate in zip(plant.states, rates.elements(), strict=True):
            model.set_rhs(name, rate)
        model.setup()

        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.set_param(n_horizon=case.settings.horizon, n_robust=int(tree), t_step=plant.sample_time)
        mpc.set_param(collocation_deg=2, collocation_ni=2, store_full_solution=False)
        mpc.settings.supress_ipopt_output()
        tracked = plant.variables.index("Cb")
        cost = Q[tracked, tracked] * (model.x["Cb"] - model.tvp["setpoint"]) ** 2
        mpc.set_objective(lterm=cost, mterm=cost)
        weights = zip(plant.inputs, case.settings.move_weight(plant).diagonal(), strict=True)
        mpc.set_rterm(**{name: float(weight) * _SCALES[name] ** 2 for name, weight in weights})  # on scaled inputs
        for kind in ("_x", "_u"):
            for name in groups[kind]:
                low, high = case.limits.bounds[name]
                mpc.scaling[kind, name], mpc.bounds["lower", kind, name] = _SCALES.get(name, 1), low
                if name == "TR":
                    mpc.set_nl_cons(name, model.x[name], ub=high, soft_constraint=True, penalty_term_cons=1e2)
                else:
                    mpc.bounds["upper", kind, name] = high
        ranges = plant.parameters.items()
        mpc.set_uncertainty_values(
            **{name: np.array([np.mean(ends), *(ends if tree else ())]) for name, ends in ranges}
        )
        self._setpoint = mpc.get_tvp_template()
        mpc.set_tvp_fun(lambda _: self._setpoint)
        mpc.setup()
        self._start = case.simulation.start(plant), plant.u_operating

    def reset(self) -> None:
        self._mpc.reset_history()
        self._mpc.x0, self._mpc.u0 = self._start
        self._mpc.set_initial_guess()

    def step(self, reading: np.ndarray, setpoint: dict[str, float]) -> np.ndarray:
        self._setpoint["_tvp", :, "setpoint"] = setpoint["Cb"]
        return self._mpc.make_step(reading[:, None]).ravel()
