"""Wire messages to domain objects and back. An error names the field."""
