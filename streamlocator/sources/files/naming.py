"""Names for the streams found in files, so that a terminal's `stream` key means the same as it does live."""

from collections.abc import Callable, Iterable, Sequence

from streamlocator.errors import InputError
from streamlocator.sources.capture.flows import Origin
from streamlocator.sources.settings import StreamSettings, join_address

MAX_STREAMS = 2048


class Names:
    """Gives each stream a different name: that of the configured stream which it alone matches, if any."""

    def __init__(self, streams: Sequence[StreamSettings]) -> None:
        self._streams = {stream: stream.endpoint for stream in streams}
        self._taken: set[str] = set()

    def of_file(self, stem: str, idcode: int) -> str:
        """Name a stream in a file of raw frames."""
        matches = [stream.name for stream in self._streams if stream.name == stem]
        matches = matches or [stream.name for stream in self._streams if stream.idcode == idcode]
        return self._take(matches[0] if len(matches) == 1 and matches[0] not in self._taken else stem)

    def of_flow(self, origin: Origin, idcode: int, rivals: Callable[[], Iterable[tuple[Origin, int]]]) -> str:
        """Name a captured stream. `rivals` lists all in the capture, and is called only for a weak match."""
        scores = {stream: self._score(stream, origin, idcode) for stream in self._streams}
        best = max(scores.values(), default=0)
        matches = [stream for stream, score in scores.items() if score == best > 0]
        if len(matches) == 1 and matches[0].name not in self._taken:
            (stream,) = matches
            if best >= 6 or all(self._score(stream, *rival) <= best for rival in rivals()):
                return self._take(stream.name)
        return self._take(join_address(origin.host, origin.port))

    def _score(self, stream: StreamSettings, origin: Origin, idcode: int) -> int:
        """4 for the address, 2 for the port and 1 for the id code. Another id code rules the stream out."""
        if stream.idcode not in (None, idcode):
            return 0
        endpoint = self._streams[stream]
        listens = endpoint.scheme.endswith("-listen")
        host = origin.host == (endpoint.sender if listens else endpoint.host)
        port = endpoint.port == (origin.target_port if listens else origin.port)
        return 4 * host + 2 * port + (stream.idcode == idcode)

    def _take(self, wanted: str) -> str:
        if len(self._taken) >= MAX_STREAMS:
            raise InputError(f"{wanted}: the files are over the limit of {MAX_STREAMS} streams")
        name, number = wanted, 1
        while name in self._taken:
            number += 1
            name = f"{wanted}#{number}"
        self._taken.add(name)
        return name
