"""Evidence that a controller is safe: its certificates checked afresh, and a campaign of closed loops."""

from ampc_pyomo.study.verification.campaign import verify
from ampc_pyomo.study.verification.findings import Verification

__all__ = ["Verification", "verify"]
