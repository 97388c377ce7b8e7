"""Methods for radial distribution feeders."""
