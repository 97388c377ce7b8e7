"""The work of `simulate` and `serve`: stand-ins for PMUs and recorders, as files or as servers."""
