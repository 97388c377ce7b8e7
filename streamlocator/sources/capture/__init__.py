"""Packet captures, dissected into streams."""
