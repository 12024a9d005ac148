"""Other people's solvers as methods. They need the [peers] extra."""

from methods.peers.highs import HighsExtensive
from methods.peers.mpisppy import MpisppyExtensive, MpisppyHedging, MpisppyLShaped
from methods.peers.scip import ScipBenders

__all__ = ["HighsExtensive", "MpisppyExtensive", "MpisppyHedging", "MpisppyLShaped", "ScipBenders"]
