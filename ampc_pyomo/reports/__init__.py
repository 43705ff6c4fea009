"""The plots, pages and tables of runs and comparisons."""
