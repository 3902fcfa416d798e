"""Rasters from other software, as builders."""
