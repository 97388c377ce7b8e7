"""Fault analysis: from a snapshot of a disturbance to an event. It runs on the worker thread."""
