"""A Pyomo.DAE model as a plant in its own right, with no linearisation."""
