"""Wire messages to domain objects and back. Bad input raises ValueError, naming the field."""
