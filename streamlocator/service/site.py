"""The web server's settings from a configuration, and the warning for pages that are open to a network."""

from collections.abc import Iterator

from streamlocator.config import Config
from streamlocator.outputs.web.server import WebServer
from streamlocator.outputs.web.site import Settings
from streamlocator.service.credentials import read_web_secrets


def site_settings(config: Config) -> Settings:
    """Raises `InputError` for a password or a certificate that cannot be read."""
    return Settings(
        config.lines_by_name, config.display, config.lightning.matching, *read_web_secrets(config.http)
    )


def exposure(web: WebServer, settings: Settings) -> Iterator[str]:
    if web.on_loopback:
        return
    listening = f"{web.url} listens beyond loopback"
    if settings.tls is None:
        yield f"{listening} without TLS, so pages and passwords travel in the clear; set cert_file in [http]"
    if not settings.access.needs_login:
        yield f"{listening} without a login, so all who reach it can read; set read_password_file in [http]"
