"""The generated stubs of trimpot.v1, and what both ends of the wire must agree on. Internal."""
