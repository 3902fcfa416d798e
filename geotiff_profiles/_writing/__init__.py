"""From what the caller asked for, to planned IFDs, to bytes in place."""
