"""The web server: the dispatcher's pages, the interface for programs, the metrics and the health check."""
