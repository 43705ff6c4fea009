"""Reading solvers.yaml, and finding out which of its profiles can run."""
