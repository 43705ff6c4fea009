"""What one would write without this package. Each peer solves the same problem, from the same design."""
