"""What problem P charges for each squared miss, in units of a typical state's cost.

Their order sets the priorities. Their span is as wide as QP solvers can take.
"""

# High enough for the steady state to leave its target only where limits force it.
REGULATION_PRICE, SETPOINT_PRICE = 300.0, 1e4
CHOICE_PRICE = 2.0  # among the steady states that meet the setpoints
RETREAT_PRICE = 1e-2  # between the steady correction and the one that a plan ends in
SOFT_PRICE = 1e5  # a soft limit outranks a setpoint

# While hard limits are relaxed, setpoints and soft limits are discounted, and limits on inputs yield last.
STATE_PRICE, INPUT_PRICE, DISCOUNT = 1e4, 1e5, 1e-2
