# Which solver does which job. To change it, put a solvers.yaml beside your case or in the working folder.
# It may hold only what differs: the rest comes from this file. `ampc solvers` tries every profile.
version: 1

roles:
  problem: highs               # problem P, at every step; --solver overrides it
  lp: highs                    # the linear programs of design and learning
  matrix_inequality: clarabel  # the cost bound and the gain: clarabel (conic), ipopt (nlp) or an LP solver (lp)
  vertices: qhull              # qhull, or cdd with the extra `cdd`

# `solver` is one of these six, or any name that Pyomo's SolverFactory knows. `options` go to the solver under
# its own names. `time_limit` is in seconds per solve: 30 if left out, and 120 for a matrix inequality.
#
#   gurobi: {solver: gurobi_direct, options: {Threads: 1}, time_limit: 5}
profiles:
  highs: {solver: highs}
  clarabel: {solver: clarabel}
  piqp: {solver: piqp}
  daqp: {solver: daqp}
  osqp: {solver: osqp}
  ipopt: {solver: ipopt}       # needs the extra `ipopt`, cyipopt or an ipopt executable
