"""systemd's notification protocol: one datagram to the socket that the environment names."""

import logging
import os
import socket
import time

log = logging.getLogger(__name__)


class Notifier:
    """The sender of sd_notify messages. It does nothing outside systemd."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        period = os.environ.get("WATCHDOG_USEC", "")
        self._feed_every_s = int(period) / 4e6 if is_ours and period.isdecimal() else 0.0
        self._fed_at = -self._feed_every_s

    def status(self, text: str) -> None:
        self._send(f"STATUS={text}")

    def ready(self) -> None:
        self._send("READY=1")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def feed_watchdog(self) -> None:
        """Call as often as the pipeline turns. It sends four times in each watchdog period."""
        if self._feed_every_s and time.monotonic() - self._fed_at >= self._feed_every_s:
            self._fed_at = time.monotonic()
            self._send("WATCHDOG=1")

    def _send(self, message: str) -> None:
        if not self._address:
            return
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(message.encode(), socket.MSG_DONTWAIT, self._address)
        except OSError as problem:
            log.warning("cannot notify systemd: %s", problem)
