"""Tolerances and size limits that several modules share. Tolerances act in scaled units, where ranges are 1."""

# A plan is accepted when no row of problem P is broken by more than this. Solvers reach 1e-8 or better.
FEASIBILITY = 1e-7

# Limits are tightened by this much per prediction step, so that an accepted plan keeps the stated limits
# and has room to spare once it is shifted.
BACK_OFF = FEASIBILITY

# Smaller matrix entries count as zero: HiGHS drops them too.
ZERO = 1e-9

# Measurements of a noise-free plant still carry rounding and integration error of up to this size.
DATA = 1e-8

# Learned sets are rounded outward by this much, which keeps them full-dimensional and θ* inside.
THICKNESS = 1e-9

# Sizes beyond these are refused at once. They lie well above what a tube controller can handle in a sample.
MAX_STATES = 200
MAX_INPUTS = 100
MAX_LOADS = 50
MAX_SENSORS = 400
MAX_PARAMETERS = 100
MAX_HORIZON = 1000
MAX_DELAY = 100
MAX_VERTICES = 1024
