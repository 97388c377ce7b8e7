"""The reload request: unlike a signal, it gets an answer, so `systemctl reload` can fail on a refused file.

It travels over a socket in Linux's abstract namespace, named after the process. That needs no folder, and
cannot be reached from the network. Only those who could send the signal are obeyed.
"""

import asyncio
import json
import logging
import os
import socket
import struct
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, closing, suppress

from streamlocator.errors import InputError

log = logging.getLogger(__name__)

_REQUEST = b"reload\n"
_ASK_S = 5.0  # for a caller to say what it wants
_ANSWER_S = 300.0  # far longer than the largest file takes, and within the unit's TimeoutStartSec
_CREDENTIALS = struct.Struct("iII")  # of SO_PEERCRED: process, user and group


def _address(pid: int) -> str:
    return f"\0streamlocator/{pid}"


@asynccontextmanager
async def taking_requests(reload: Callable[[], Awaitable[str | None]]) -> AsyncIterator[None]:
    """Answer requests with what `reload` returns: the reason for a refusal, or None."""

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, EOFError):
            async with asyncio.timeout(_ASK_S):
                request = await reader.readexactly(len(_REQUEST))
            if request == _REQUEST and _user(writer.get_extra_info("socket")) in (0, os.geteuid()):
                writer.write(json.dumps({"refusal": await reload()}).encode())
                await writer.drain()

    server = None
    try:
        server = await asyncio.start_unix_server(answer, _address(os.getpid()))
    except OSError as problem:
        log.warning("`streamlocator reload` cannot reach this process (%s); SIGHUP still does", problem)
    try:
        yield
    finally:
        if server:
            server.close()


def _user(channel: socket.socket) -> int:
    credentials = channel.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return int(_CREDENTIALS.unpack(credentials)[1])


def request_reload(pid: int) -> None:
    """Raises `InputError` if the service refuses its file, and `OSError` if it gives no answer."""
    with socket.socket(socket.AF_UNIX) as channel:
        channel.settimeout(_ANSWER_S)
        try:
            channel.connect(_address(pid))
        except OSError:
            raise OSError(f"process {pid} is not a streamlocator service, or is still starting") from None
        channel.sendall(_REQUEST)
        with channel.makefile("rb") as stream:
            answer = stream.read()
    if not answer:
        raise OSError(f"process {pid} gave no answer; it is stopping, or only its user and root may ask")
    if refusal := json.loads(answer)["refusal"]:
        raise InputError(refusal)
