"""Puts the pixels of many rasters on one grid.

A pixel's value depends on its position alone, never on the window that asks for it, so threads,
sheets and tiles all agree. GDAL's warper cannot promise that, which is why it is not used.

From the source to the target:

- A *member* is one raster. Members that share a grid are joined into a *layer* (`layers.py`).
- A *composition* holds all layers, and a *warp* is a composition seen in the target's CRS
  (`scene.py`).
- The target's grid is a window of an endless *lattice* (`lattice.py`).
- A *painter* gives the pixels of any window of the lattice (`painters.py`). A sampler paints one
  layer (`sampler.py`, with `kernels.py`), and a reducer paints the mean or mode of finer samples
  (`reducer.py`). `spans.py` finds where samples lie too far apart to weigh every source pixel.
  A layer that a sensor model places has a sampler of its own (`placed.py`).
- `WarpedPixels` is the lazy result, which asks the painters for each window that is read.

Arrays here are (bands, rows, cols), unlike those of a `PixelSource`. This package does not choose
the target's grid or judge what values mean: `_convert` does.
"""
