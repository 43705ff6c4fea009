profiles:
  gurobi: {solver: gurobi_direct, options: {Threads: 1}, time_limit: 5}
  quick: {solver: piqp, options: {max_iter: 50}}
roles:
  problem: quick
  matrix_inequality: ipopt
