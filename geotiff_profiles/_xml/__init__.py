"""XML, loaded safely and built a path at a time."""
