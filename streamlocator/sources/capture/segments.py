"""From a captured packet to its TCP or UDP payload, through the link layer and IP fragments."""

import struct
from typing import Any, NamedTuple

TCP, UDP = 6, 17
MAX_PARTIAL_DATAGRAMS = 256
_MAX_DATAGRAM_BYTES = 0xFFFF
_MAX_FRAGMENTS = 256
_FRAGMENT_LIFE_S = 2.0  # far less than a sender takes to reuse an IP id

_ETHERNET, _COOKED, _COOKED_2 = 1, 113, 276
_BARE_IP = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}  # loopback and raw, with the bytes before IP
_PLAIN_IPV4 = struct.Struct(">12x3sxH2xHxB2x4s4s")
_TCP_HEADER = struct.Struct(">HHI4xBB")
_UDP_HEADER = struct.Struct(">HHH2x")
_SYN = 0x02

# Protocol, source address and port, destination address and port.
FlowKey = tuple[int, bytes, int, bytes, int]
Segment = tuple[FlowKey, int, bool, bytes]  # flow, TCP sequence number, whether it is a SYN, and payload
_Datagram = tuple[int, bytes, bytes, bytes]  # protocol, source, destination and content


class _Partial(NamedTuple):
    since: float
    pieces: dict[int, tuple[bytes, bool]]  # by offset, with whether more follow


class Dissector:
    """Dissects packets in order of capture, and notes what stood in the way."""

    def __init__(self) -> None:
        self._snapped = 0  # packets that were not captured whole
        self._unknown_link_type: int | None = None
        self._partials: dict[tuple[int, bytes, bytes, int], _Partial] = {}

    def segment(self, now: float, link_type: int, packet: bytes) -> Segment | None:
        """The packet's payload, or None for other traffic and for a datagram that is not yet whole."""
        datagram = self._plain(packet) if link_type == _ETHERNET else None
        datagram = datagram or self._any(now, link_type, packet)
        if datagram is None:
            return None
        protocol, source, target, content = datagram
        if protocol == TCP and len(content) >= 20:
            source_port, port, sequence, words, flags = _TCP_HEADER.unpack_from(content)
            key = TCP, source, source_port, target, port
            return key, sequence, bool(flags & _SYN), content[4 * (words >> 4) :]
        if protocol == UDP and len(content) >= _UDP_HEADER.size:
            source_port, port, length = _UDP_HEADER.unpack_from(content)
            return (UDP, source, source_port, target, port), 0, False, content[8 : length or None]
        return None

    def obstacle(self) -> str | None:
        """What may have kept frames from being seen."""
        if self._unknown_link_type is not None:
            return f"link type {self._unknown_link_type} is not Ethernet, Linux cooked, loopback or raw IP"
        if self._snapped:
            return f"{self._snapped} packets were cut short by the snap length; capture with `-s 0`"
        return None

    def _plain(self, packet: bytes) -> _Datagram | None:
        """Whole IPv4 on untagged Ethernet. Nearly all packets are, and dpkt takes ten times as long."""
        if len(packet) < _PLAIN_IPV4.size:
            return None
        kind, length, fragment, protocol, source, target = _PLAIN_IPV4.unpack_from(packet)
        if kind != b"\x08\x00\x45" or fragment & 0x3FFF or not 20 <= length <= len(packet) - 14:
            return None
        return protocol, source, target, packet[_PLAIN_IPV4.size : 14 + length]

    def _any(self, now: float, link_type: int, packet: bytes) -> _Datagram | None:
        try:
            ip = self._network_layer(link_type, packet)
            if ip is None:
                return None
            datagram = ip.p, ip.src, ip.dst, bytes(ip.data)
            identity, offset, more, length = _extent(ip)
        except Exception:  # on a malformed packet dpkt raises all sorts besides its own UnpackError
            return None
        if ip.p in (TCP, UDP) and len(datagram[3]) < length:
            self._snapped += 1
        return self._join(now, datagram, identity, offset, more) if offset or more else datagram

    def _network_layer(self, link_type: int, packet: bytes) -> Any:
        import dpkt

        if link_type in _BARE_IP:
            bare = packet[_BARE_IP[link_type] :]
            return dpkt.ip6.IP6(bare) if bare[0] >> 4 == 6 else dpkt.ip.IP(bare)
        if link_type == _COOKED:  # rewritten as Ethernet, whose dissector knows VLAN tags
            packet = packet[2:]
        elif link_type == _COOKED_2:
            packet = bytes(12) + packet[:2] + packet[20:]
        elif link_type != _ETHERNET:
            self._unknown_link_type = link_type
            return None
        layer = dpkt.ethernet.Ethernet(packet)
        while isinstance(layer, dpkt.Packet) and not isinstance(layer, dpkt.ip.IP | dpkt.ip6.IP6):
            layer = layer.data
        return layer if isinstance(layer, dpkt.Packet) else None

    def _join(self, now: float, part: _Datagram, identity: int, offset: int, more: bool) -> _Datagram | None:
        protocol, source, target, content = part
        key = protocol, source, target, identity
        partial = self._partials.pop(key, None)
        if partial is None or abs(now - partial.since) > _FRAGMENT_LIFE_S:
            partial = _Partial(now, {})
        partial.pieces[offset] = content, more
        held = sum(len(piece) for piece, _ in partial.pieces.values())
        if held > _MAX_DATAGRAM_BYTES or len(partial.pieces) > _MAX_FRAGMENTS:
            return None
        whole = bytearray()
        for start, (piece, unfinished) in sorted(partial.pieces.items()):
            if start > len(whole):
                break
            whole[start:] = piece
            if not unfinished:
                return protocol, source, target, bytes(whole)
        if len(self._partials) == MAX_PARTIAL_DATAGRAMS:
            del self._partials[next(iter(self._partials))]
        self._partials[key] = partial
        return None


def _extent(ip: Any) -> tuple[int, int, bool, int]:
    """A packet's fragment id and offset, whether more fragments follow, and its declared content length."""
    if not hasattr(ip, "plen"):
        return ip.id, 8 * ip.offset, bool(ip.mf), ip.len - 4 * ip.hl
    length = ip.plen - sum(header.length for header in ip.all_extension_headers)
    fragment = ip.extension_hdrs.get(44)
    if fragment is None:
        return 0, 0, False, length
    return fragment.id, 8 * fragment.frag_off, bool(fragment.m_flag), length
