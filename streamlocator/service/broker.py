"""From the `[mqtt]` table to a `Broker`: reads the password and the certificates."""

import os
import secrets
from pathlib import Path

from streamlocator.config.service import MqttSettings
from streamlocator.errors import InputError
from streamlocator.outputs.mqtt_link import Broker
from streamlocator.sources.live.tls import client_context
from streamlocator.text import decode, read_bytes

# Unique, so that a standby with the same file does not take over this process's session. The same for
# every reconnection, so that the broker drops our half-open one. MQTT promises only 23 characters.
_CLIENT_ID = f"streamlocator{secrets.token_hex(5)}"
_LONGEST_PASSWORD = 65535


def read_broker(settings: MqttSettings) -> Broker:
    """Raises `InputError` for a secret that cannot be read."""
    username = settings.username or os.environ.get("STREAMLOCATOR_MQTT_USERNAME") or None
    password = _password(settings.password_file)
    if password is not None and username is None:
        raise InputError("[mqtt]: a password needs a username, here or in STREAMLOCATOR_MQTT_USERNAME")
    client_id = settings.client_id or _CLIENT_ID
    tls = client_context(settings.ca_file, settings.cert_file, settings.key_file) if settings.tls else None
    address = settings.host, settings.port, settings.topic_prefix
    return Broker(*address, client_id, username, password, tls, settings.version_5, settings.echo)


def _password(path: Path | None) -> str | None:
    if path is None:
        return os.environ.get("STREAMLOCATOR_MQTT_PASSWORD") or None
    password = decode(read_bytes(path, _LONGEST_PASSWORD), str(path))[0].rstrip("\r\n")
    if not password and path.parent == Path(os.environ.get("CREDENTIALS_DIRECTORY", "/dev/null")):
        cause = (
            f'the file that the unit loads as the credential "{path.name}" was missing or empty at the start'
        )
        raise InputError(f"[mqtt]: password_file: {cause}; write the password there, and restart")
    if not password:
        raise InputError(f"{path}: [mqtt] password_file is empty")
    return password
