"""What the fuzzers share. Import it before anything that compiles a kernel."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager
from pathlib import Path

import atheris

# Numba's cache does not tell checked kernels from unchecked ones, so these get a folder of their own.
_SCRATCH = tempfile.TemporaryDirectory()
os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=_SCRATCH.name)
_KERNELS = [
    "streamlocator.c37118.kernels",
    "streamlocator.signal_processing.phasor_estimation",
    "streamlocator.signal_processing.steady_state",
]
_LIMITS = ["-max_len=4096", "-rss_limit_mb=1024", "-malloc_limit_mb=64", "-timeout=20"]


def instrumented() -> AbstractContextManager[object]:
    """Trace the modules imported within. Numba cannot compile traced functions, so kernels are left out."""
    return atheris.instrument_imports(include=["streamlocator", "dpkt"], exclude=_KERNELS)


def fuzz(check: Callable[[bytes], None], seeds: Iterable[bytes]) -> None:
    """Run libFuzzer with the command line's options."""
    corpus = Path(_SCRATCH.name, "corpus")
    corpus.mkdir()
    for number, seed in enumerate(seeds):
        (corpus / str(number)).write_bytes(seed)
    atheris.Setup([sys.argv[0], *_LIMITS, *sys.argv[1:], str(corpus)], check)
    atheris.Fuzz()
