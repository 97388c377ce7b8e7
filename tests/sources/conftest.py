import subprocess

import pytest

from streamlocator.c37118.decoder import warm_up
from testing.needs import program


@pytest.fixture(autouse=True, scope="session")
def _warm():
    """Compile before any deadline starts."""
    warm_up()


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """A folder with a self-signed NAME.pem and NAME.key for a server on loopback and for a client."""
    folder = tmp_path_factory.mktemp("tls")
    for name in ("server", "client"):
        words = (
            f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN={name} "
            f"-addext subjectAltName=IP:127.0.0.1,DNS:{name}.example -out {name}.pem -keyout {name}.key"
        )
        subprocess.run([program("openssl"), *words.split()], cwd=folder, check=True, capture_output=True)
    return folder
