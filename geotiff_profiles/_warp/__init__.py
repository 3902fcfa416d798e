"""Puts the pixels of many rasters on one grid.

A pixel's value depends on its position alone, never on the window that asks for it, so threads,
sheets and tiles all agree. GDAL's warper cannot promise that, which is why it is not used.
"""
