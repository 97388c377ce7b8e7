"""The passwords and certificates that `[mqtt]` and `[http]` name, read at the start and at each reload."""

import os
import re
import secrets
import ssl
from pathlib import Path

from streamlocator.config.service import HttpSettings, MqttSettings
from streamlocator.errors import InputError
from streamlocator.outputs.mqtt_link import Broker
from streamlocator.outputs.web.access import Access
from streamlocator.sources.live.tls import client_context, server_context
from streamlocator.text import decode, read_bytes

# Unique, so that a standby with the same file does not take over this process's session. The same for
# every reconnection, so that the broker drops our half-open one. MQTT promises only 23 characters.
_CLIENT_ID = f"streamlocator{secrets.token_hex(5)}"
_LONGEST_PASSWORD = 65535
_SHORTEST_WEB_PASSWORD = 8


def read_broker(settings: MqttSettings) -> Broker:
    """Raises `InputError` for a secret that cannot be read."""
    username = settings.username or os.environ.get("STREAMLOCATOR_MQTT_USERNAME") or None
    password = _password(settings.password_file, "mqtt", "password")
    if password is not None and username is None:
        raise InputError("[mqtt]: a password needs a username, here or in STREAMLOCATOR_MQTT_USERNAME")
    client_id = settings.client_id or _CLIENT_ID
    tls = client_context(settings.ca_file, settings.cert_file, settings.key_file) if settings.tls else None
    address = settings.host, settings.port, settings.topic_prefix
    return Broker(*address, client_id, username, password, tls, settings.version_5, settings.echo)


def read_web_secrets(settings: HttpSettings) -> tuple[Access, ssl.SSLContext | None]:
    """Raises `InputError` for a secret that cannot be read."""
    files = {"password": settings.password_file, "read_password": settings.read_password_file}
    passwords = [_password(path, "http", key) for key, path in files.items()]
    for key, password in zip(files, passwords, strict=True):
        if password is not None and (len(password) < _SHORTEST_WEB_PASSWORD or "\n" in password):
            place = files[key] or f"STREAMLOCATOR_HTTP_{key.upper()}"
            raise InputError(
                f"{place}: [http] needs one line of at least {_SHORTEST_WEB_PASSWORD} characters"
            )
    if passwords[0] is not None and passwords[0] == passwords[1]:
        raise InputError("[http]: the password for reading is also that for writing; give each its own")
    tls = server_context(None, settings.cert_file, settings.key_file) if settings.cert_file else None
    return Access(*passwords), tls


def _password(path: Path | None, table: str, key: str) -> str | None:
    if path is None:
        return os.environ.get(f"STREAMLOCATOR_{table}_{key}".upper()) or None
    password = decode(read_bytes(path, _LONGEST_PASSWORD), str(path))[0]
    # A broker's password may end in a space. Nobody would type one at a login.
    password = password.strip() if table == "http" else re.sub(r"[\r\n]\s*\Z", "", password)
    if not password and path.parent == Path(os.environ.get("CREDENTIALS_DIRECTORY", "/dev/null")):
        cause = (
            f'the file that the unit loads as the credential "{path.name}" was missing or empty at the start'
        )
        raise InputError(f"[{table}]: {key}_file: {cause}; write the password there, and restart")
    if not password:
        raise InputError(f"{path}: [{table}] {key}_file is empty")
    return password
