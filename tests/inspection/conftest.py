from tests.sources.conftest import _warm, certificates

__all__ = ["_warm", "certificates"]
