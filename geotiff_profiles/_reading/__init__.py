"""From a file to its values, and to a report."""
