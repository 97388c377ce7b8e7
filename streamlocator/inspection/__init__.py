"""The work of `inspect` and `check`: what a source holds, and whether a line is ready."""
