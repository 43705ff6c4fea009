"""Registering our solvers with SolverFactory, without paying for Pyomo's import before it is wanted."""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# Each name in SolverFactory, with its module and class in ampc_pyomo.solvers.plugins and its description.
PLUGINS = {
    "clarabel": ("qp:ClarabelPlugin", "Clarabel, for LPs and convex QPs"),
    "piqp": ("qp:PiqpPlugin", "PIQP, for LPs and convex QPs"),
    "daqp": ("qp:DaqpPlugin", "DAQP, for small dense LPs and convex QPs"),
    "osqp": ("qp:OsqpPlugin", "OSQP, for LPs and convex QPs"),
    "ampc_highs": ("qp:HighsPlugin", "HiGHS, set up for degenerate convex QPs"),
    "ampc_ipopt": ("ipopt:IpoptPlugin", "Ipopt, from an executable, cyipopt or casadi"),
}
_HOME = "pyomo.opt.base.solvers"


def register_with_pyomo() -> None:
    """Register the plugins now if Pyomo's SolverFactory is loaded, and otherwise as soon as it is."""
    if _HOME in sys.modules:
        _register(sys.modules[_HOME])
    elif not any(isinstance(finder, _Watcher) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Watcher())


def _register(home: ModuleType) -> None:
    # Pyomo may be half imported here, so the classes are imported only when a solver is asked for.
    for name, (plugin, description) in PLUGINS.items():
        if name not in home.SolverFactory:
            home.SolverFactory.register(name, doc=description)(partial(_create, plugin))


def _create(plugin: str, **arguments: Any) -> Any:
    module, name = plugin.split(":")
    return getattr(import_module(f"ampc_pyomo.solvers.plugins.{module}"), name)(**arguments)


class _Watcher:
    """An import finder that leaves finding to the others, and registers once SolverFactory's module has run."""

    _searching = False

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name != _HOME or self._searching:
            return None
        self._searching = True
        try:
            spec = find_spec(name)
        finally:
            self._searching = False
        if spec is not None:
            spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _register(module)
        # A new list, since another thread's import may be walking the old one.
        sys.meta_path = [finder for finder in sys.meta_path if not isinstance(finder, _Watcher)]
