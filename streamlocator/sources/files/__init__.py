"""Playback of captures, raw frames and recordings."""
