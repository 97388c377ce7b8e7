"""How to reach a stream: its settings and the meaning of its URL."""

import ipaddress
import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from streamlocator.errors import InputError

# For each scheme, its default port and the options that it takes.
_SCHEMES = {
    "tcp": (4712, ("config",)),
    "tls": (4712, ("config", "server_name")),
    "udp": (4713, ("config", "local_port", "sender")),
    "tcp+udp": (4712, ("config", "local_port", "sender")),
    "udp-listen": (4713, ("interface", "sender")),
    "tcp-listen": (4712, ("config", "sender")),
}
_DEFAULT_DATA_PORT = 4713


@dataclass(frozen=True)
class Endpoint:
    """A parsed URL."""

    scheme: str
    host: str
    port: int
    config: int = 2  # the configuration frame to ask for first
    local_port: int = 0  # where UDP data arrive; 0 for any free port
    server_name: str | None = None  # the name in the peer's certificate, if it is not `host`
    interface: str | None = None  # the local address (IPv4) or interface name (IPv6) that joins a group
    sender: str | None = None  # the only address to take datagrams or connections from

    @property
    def listens(self) -> bool:
        """Whether the address is our own, and the device comes to us."""
        return self.scheme.endswith("-listen")

    @property
    def keeps_backlog(self) -> bool:
        """Whether data that a stalled link holds up are delivered later."""
        return "udp" not in self.scheme

    @property
    def multicast(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_multicast
        except ValueError:
            return False


@dataclass(frozen=True)
class StreamSettings:
    """One `[[stream]]` table. Without `idcode`, commands go to id 1 and frames of any id are taken."""

    name: str
    url: str
    idcode: int | None = None
    timeout_s: float = 5.0  # silence after which the peer is given up for dead
    ca_file: Path | None = None  # the system's authorities when absent
    cert_file: Path | None = None
    key_file: Path | None = None  # may be left out when `cert_file` holds the key

    @property
    def endpoint(self) -> Endpoint:
        return parse_url(self.url)


def join_address(host: str, port: int) -> str:
    """Host and port as a URL writes them."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def with_port(url: str, port: int) -> str:
    """The same URL on another port."""
    endpoint, (_, mark, query) = parse_url(url), url.partition("?")
    return f"{endpoint.scheme}://{join_address(endpoint.host, port)}{mark}{query}"


def parse_url(url: str) -> Endpoint:
    """Parse a stream's URL, or raise `InputError` saying what is wrong with it."""
    try:
        return _parse(url.strip())
    except ValueError as problem:
        raise InputError(f"{url!r} is not a stream URL: {problem}") from None


def _parse(url: str) -> Endpoint:
    parts = urlsplit(url)
    if parts.scheme not in _SCHEMES or "://" not in url:
        schemes = ", ".join(f"{scheme}://" for scheme in _SCHEMES)
        bare = re.fullmatch(r"([\w.-]+|\[[\da-fA-F:]+\])(:\d+)?", url)
        raise ValueError(f"it must start with {schemes}" + (f"; did you mean tcp://{url}?" if bare else ""))
    if not parts.hostname:
        raise ValueError("it names no host")
    if parts.path.strip("/") or parts.fragment or "@" in parts.netloc or " " in parts.netloc:
        raise ValueError("it may hold only a host, a port and options")
    try:
        parts.hostname.encode("idna")  # as the resolver will
    except UnicodeError:
        raise ValueError("its host name is malformed") from None
    default_port, known = _SCHEMES[parts.scheme]
    options = dict(parse_qsl(parts.query, keep_blank_values=True))
    for key in options:
        if key not in known:
            raise ValueError(f"{parts.scheme}:// has no option {key!r}, only {', '.join(known)}")
    sender, interface = options.get("sender"), options.get("interface") or None
    if interface and ":" not in parts.hostname and not re.fullmatch(r"\d+(\.\d+){3}", interface):
        raise ValueError("for IPv4, interface must be the local address of the interface")
    data_port = _DEFAULT_DATA_PORT if parts.scheme == "tcp+udp" else 0
    return Endpoint(
        parts.scheme,
        parts.hostname,
        default_port if parts.port is None else parts.port,
        config=_number(options, "config", 2, range(2, 4)),
        local_port=_number(options, "local_port", data_port, range(1, 65536)),
        server_name=options.get("server_name") or None,
        interface=interface,
        sender=None if sender is None else str(ipaddress.ip_address(sender)),
    )


def _number(options: dict[str, str], key: str, default: int, allowed: range) -> int:
    if key not in options:
        return default
    if not options[key].isdecimal() or int(options[key]) not in allowed:
        raise ValueError(f"{key} must be a whole number from {allowed[0]} to {allowed[-1]}")
    return int(options[key])
