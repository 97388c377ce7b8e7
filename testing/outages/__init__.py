"""Links, concentrators, brokers and disks that fail on purpose."""
