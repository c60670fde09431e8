"""The recordings that the analysis is tested on."""

from analysis.conftest import flight, judge, record, recording, refusal

__all__ = ["flight", "judge", "record", "recording", "refusal"]
