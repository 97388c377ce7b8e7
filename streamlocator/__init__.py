"""Real-time fault location on power lines.

The names in `__all__` are the whole public Python interface; `docs/architecture.md` shows them in use.
Each is imported when it is first used, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamlocator.comtrade import read_record
    from streamlocator.config import load_config
    from streamlocator.errors import InputError
    from streamlocator.events import Event, Finding
    from streamlocator.measurements import Trace, Window
    from streamlocator.offline import locate

__version__ = "0.1.0"
__all__ = ["Event", "Finding", "InputError", "Trace", "Window", "load_config", "locate", "read_record"]

_HOMES = ("errors", "measurements", "events", "config", "comtrade", "offline")


def __getattr__(name: str) -> Any:
    if name in __all__:
        modules = (importlib.import_module(f"{__name__}.{home}") for home in _HOMES)
        return next(getattr(module, name) for module in modules if hasattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
