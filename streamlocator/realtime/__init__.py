"""Buffering, alignment and triggering. It runs on the readers' event loop, and never waits."""
