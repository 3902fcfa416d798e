"""DGIWG-108, which NATO and ESM narrow."""
