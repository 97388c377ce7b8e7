"""What follows an event: the incident, where to drive, what the crew found, and lightning."""
