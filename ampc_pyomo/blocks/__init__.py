"""Every optimisation problem as a declarative Pyomo block. Nothing here solves."""
