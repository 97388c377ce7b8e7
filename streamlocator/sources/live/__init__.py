"""Live C37.118 streams over TCP, TLS and UDP."""
