"""Each paper's tables and figures, computed afresh and set beside the published ones."""

from dynhedge.studies.papers._reproduce import PAPERS, reproduce

__all__ = ["PAPERS", "reproduce"]
