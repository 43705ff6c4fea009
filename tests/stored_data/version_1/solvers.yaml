version: 1
roles: {problem: careful, lp: highs, matrix_inequality: clarabel, vertices: qhull}
profiles:
  careful: {solver: clarabel, options: {max_iter: 300}, time_limit: 5}
