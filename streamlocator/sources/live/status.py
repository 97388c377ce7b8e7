"""How a live stream is doing."""

from dataclasses import dataclass, field
from typing import Literal

from streamlocator.c37118.decoder import Counts

# disconnected: waiting to try again. unconfigured: no configuration yet. no-data: configured, but silent.
State = Literal["disconnected", "connecting", "unconfigured", "no-data", "streaming"]


@dataclass
class StreamStatus:
    state: State = "disconnected"
    last_error: str | None = None  # kept after recovery
    reconnects: int = 0  # attempts after the first
    frames: int = 0  # data frames pushed to the sink
    counts: Counts = field(default_factory=Counts)  # of all that came over the wire

    @property
    def up(self) -> bool:
        return self.state == "streaming"
