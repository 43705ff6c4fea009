"""Evidence that a controller is safe: its certificates checked afresh, and a campaign of closed loops."""

from ampc_pyomo.verification.campaign import verify
from ampc_pyomo.verification.findings import Verification

__all__ = ["Verification", "verify"]
