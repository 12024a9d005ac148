"""Other people's solvers as methods. They need the [peers] extra."""

from methods.peers.mpisppy import MpisppyExtensive, MpisppyHedging, MpisppyLShaped
from methods.peers.scip import ScipBenders

__all__ = ["MpisppyExtensive", "MpisppyHedging", "MpisppyLShaped", "ScipBenders"]
