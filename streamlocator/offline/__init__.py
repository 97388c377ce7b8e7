"""Fault location in data that are all at hand, such as records and stored frames."""

from streamlocator.offline.fault_list import FaultList
from streamlocator.offline.playback import locate, prefault_line_state

__all__ = ["FaultList", "locate", "prefault_line_state"]
