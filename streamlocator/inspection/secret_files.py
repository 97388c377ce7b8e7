"""A check that the certificates, keys and passwords that a configuration names can be read."""

from collections.abc import Iterator

from streamlocator.config import Config
from streamlocator.errors import InputError
from streamlocator.sources.live.tls import client_context


def unusable_files(config: Config) -> Iterator[str]:
    """A problem for each file that the service would fail to read."""
    for stream in config.streams:
        try:
            if stream.ca_file or stream.cert_file:
                client_context(stream.ca_file, stream.cert_file, stream.key_file)
        except InputError as problem:
            yield f'{config.path}: stream "{stream.name}": {problem}'
    from streamlocator.service.credentials import read_broker, read_web_secrets

    for table in ("mqtt", "http"):
        try:
            if table == "http":
                read_web_secrets(config.http)
            elif config.mqtt:
                read_broker(config.mqtt)
        except InputError as problem:
            yield f"{config.path}: [{table}]: {str(problem).removeprefix(f'[{table}]: ')}"
