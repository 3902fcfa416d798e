"""NATO AGeoP-11.3."""
