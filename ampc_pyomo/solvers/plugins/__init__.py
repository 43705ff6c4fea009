"""Our solvers behind Pyomo's classic solver interface: ``SolverFactory("clarabel").solve(model)``."""
