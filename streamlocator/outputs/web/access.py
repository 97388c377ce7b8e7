"""Access: who may read and who may write. A browser signs in for a cookie; a program sends the password."""

import base64
import hashlib
import hmac
import time
from collections import deque
from typing import NamedTuple

SESSION_S = 30 * 86400
_MOST_WRONG, _WRONG_WITHIN_S = 10, 60.0  # passwords from one address, after which it has to wait
_MOST_ADDRESSES = 10_000


class Visitor(NamedTuple):
    name: str
    writes: bool
    token: str | None = None  # of a browser's session, which its forms must send back


class Access:
    """The passwords. They sign each session, which so outlives a restart and ends when they change."""

    def __init__(self, password: str | None = None, read_password: str | None = None) -> None:
        self.writable, self.needs_login = password is not None, read_password is not None
        given = ((True, password), (False, read_password))
        self._digests = [(writes, _digest(text)) for writes, text in given if text is not None]
        # Slow to derive, so that a stolen cookie is a poor way to guess a password.
        both = b"".join(digest for _, digest in self._digests) + bytes([self.writable])
        self._key = hashlib.pbkdf2_hmac(
            "sha256", both, b"streamlocator session", 600_000 if self._digests else 1
        )

    def admit(self, name: str, password: str) -> Visitor | None:
        offered = _digest(password)
        return next(
            (Visitor(name, w) for w, known in self._digests if hmac.compare_digest(known, offered)), None
        )

    def cookie(self, visitor: Visitor) -> str:
        claims = f"{int(time.time()) + SESSION_S}.{visitor.writes:d}.{_encoded(visitor.name.encode())}"
        return f"{claims}.{self._signed('session', claims)}"

    def session(self, cookie: str) -> Visitor | None:
        claims, _, signature = cookie.rpartition(".")
        if not (
            self._digests
            and cookie.isascii()
            and hmac.compare_digest(signature, self._signed("session", claims))
        ):
            return None
        expires_s, writes, name = claims.split(".")
        if int(expires_s) < time.time():
            return None
        token = self._signed("form", claims) if writes == "1" else None
        return Visitor(base64.urlsafe_b64decode(f"{name}==").decode(), writes == "1", token)

    def _signed(self, purpose: str, claims: str) -> str:
        return _encoded(hmac.digest(self._key, f"{purpose} {claims}".encode(), "sha256"))


class WrongPasswords:
    """The latest wrong passwords from each address, to make guessing slow."""

    def __init__(self) -> None:
        self._times: dict[str | None, deque[float]] = {}

    def too_many(self, address: str | None) -> bool:
        times = self._times.get(address, ())
        return len(times) == _MOST_WRONG and time.monotonic() - min(times) < _WRONG_WITHIN_S

    def note(self, address: str | None) -> None:
        times = self._times[address] = self._times.pop(address, deque(maxlen=_MOST_WRONG))
        times.append(time.monotonic())
        if len(self._times) > _MOST_ADDRESSES:
            del self._times[next(iter(self._times))]


def _digest(password: str) -> bytes:
    return hashlib.sha256(password.encode(errors="replace")).digest()


def _encoded(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")
