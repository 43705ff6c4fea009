"""``python -m ampc_pyomo`` is the ``ampc`` command."""

from ampc_pyomo.cli import main

if __name__ == "__main__":
    main()
