"""TLS contexts from a user's files."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from streamlocator.errors import InputError


def client_context(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    """Checks the peer's certificate and name, against the system's authorities unless `ca_file` is given."""
    return _context(ssl.Purpose.SERVER_AUTH, ca_file, cert_file, key_file)


def server_context(ca_file: Path | None, cert_file: Path, key_file: Path | None) -> ssl.SSLContext:
    """With `ca_file`, clients must show a certificate that it has signed."""
    context = _context(ssl.Purpose.CLIENT_AUTH, ca_file, cert_file, key_file)
    context.verify_mode = ssl.CERT_REQUIRED if ca_file else ssl.CERT_NONE
    return context


def _context(
    purpose: ssl.Purpose, ca_file: Path | None, cert_file: Path | None, key_file: Path | None
) -> ssl.SSLContext:
    with _reading(str(ca_file), "it holds no PEM certificate"):
        context = ssl.create_default_context(purpose, cafile=ca_file)
    if cert_file:
        files = f"{cert_file} with {key_file}" if key_file else str(cert_file)
        with _reading(files, "a PEM certificate and its unencrypted key are needed"):
            # Without a password, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(cert_file, key_file, password="")
    return context


@contextmanager
def _reading(files: str, cause: str) -> Iterator[None]:
    try:
        yield
    except OSError as problem:
        reason = cause if isinstance(problem, ssl.SSLError) else problem.strerror
        raise InputError(f"cannot use {files}: {reason}") from None
