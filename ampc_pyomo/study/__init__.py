"""Case files, simulation, campaigns, logs, plots and reports."""
