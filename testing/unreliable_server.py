"""A PMU server whose link can be made to fail."""

from streamlocator.simulate.server import PmuServer


class UnreliableServer(PmuServer):
    muted = False  # while true nothing is sent or obeyed but connections stay open, as when a link has failed

    def send(self, frames):
        if not self.muted:
            super().send(frames)

    def disconnect(self):
        """Drop every connection, as a restart would."""
        for client in list(self._clients.values()):
            if client.transport:
                client.transport.abort()
        if self._endpoint.scheme != "udp-listen":
            self._receivers.clear()

    def _obey(self, client, target, command):
        if not self.muted:
            super()._obey(client, target, command)
