"""The method for series-compensated double circuits."""
