"""HTML pages, as pure functions. They load nothing, and only the dispatcher's screen has a script.

Links are relative, so the pages also work under a proxy's prefix. `outputs.web.routes` has their addresses.
"""
