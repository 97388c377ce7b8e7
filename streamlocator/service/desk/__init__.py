"""The dispatcher's desk in the service: findings, lightning, and what they do to later answers."""
