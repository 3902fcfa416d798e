"""Resamples a SIDD product onto the geographic grid, and restates its XML to match."""
