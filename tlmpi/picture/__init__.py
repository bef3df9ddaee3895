"""A space-time picture of one configuration."""
