"""``ampc solvers``."""

import typer

from ampc_pyomo.cli import options
from ampc_pyomo.cli.console import say, show_table


def solvers(solvers: options.SolversFile = None) -> None:
    """Try each solver profile on a test problem. Fails if one that has a role does not work."""
    from ampc_pyomo.solvers.configuration.health import survey

    statuses = survey(solvers)
    rows = [(s.profile, "yes" if s.works else "no", s.version, ", ".join(s.roles), s.detail) for s in statuses]
    show_table(["Profile", "Works", "Version", "Roles", "Test"], rows)
    if missing := [(status.profile, status.install) for status in statuses if not status.works]:
        say("\nTo install:", "bold")
        show_table([], missing)
    if needed := [status.profile for status in statuses if status.roles and not status.works]:
        say(
            f"These have a role but do not work: {', '.join(needed)}. Install them, or edit solvers.yaml.",
            "red",
        )
        raise typer.Exit(1)
