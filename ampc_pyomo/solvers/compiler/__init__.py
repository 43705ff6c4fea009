"""From a Pyomo model to the matrices of an LP or QP."""
