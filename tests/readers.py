"""Programs other than Pyomo that solve an exported file. Each returns the objective and the named values."""

import casadi
import highspy
import pyscipopt


def by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.setOptionValue("time_limit", 20.0)
    if highs.getHessianNumNz():  # its default QP method stalls on problem P
        highs.setOptionValue("solver", "hipo")
    highs.run()
    return highs.getObjectiveValue(), dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))


def by_scip(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.setParam("limits/time", 20)
    scip.optimize()
    return scip.getObjVal(), {variable.name: scip.getVal(variable) for variable in scip.getVars()}


def by_casadi(path):
    nlp = casadi.NlpBuilder()
    nlp.import_nl(str(path))
    problem = {"x": casadi.vertcat(*nlp.x), "f": nlp.f, "g": casadi.vertcat(*nlp.g)}
    answer = casadi.nlpsol("s", "ipopt", problem, {"ipopt.mu_init": 1e-4})(
        x0=nlp.x_init, lbx=nlp.x_lb, ubx=nlp.x_ub, lbg=nlp.g_lb, ubg=nlp.g_ub
    )
    names = path.with_suffix(".col").read_text().splitlines()
    return float(answer["f"]), dict(zip(names, answer["x"].elements(), strict=True))
