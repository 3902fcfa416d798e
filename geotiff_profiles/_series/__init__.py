"""Writes one raster as many files, with a manifest by which a later run can resume.

A `SeriesLayout` (positions.py) says where each file lies and what it is called. sheets.py makes one
on the raster's own grid, and a standard with tiles of its own makes another. `SeriesWriter`
(run.py) then works in three steps:

1. It plans every file, and compares the request with the folder's manifest (resuming.py).
2. It keeps each existing file that is proven to be what it would write (jobs.py).
3. It writes the others on an executor (executors.py), then the index (documents.py). It saves the
   manifest (manifest.py) as it goes, so that a run that is killed loses little.

Nothing in the folder changes before step 3. A job may run on another machine, so it must pickle,
and it never touches the manifest. What goes into the manifest or into a digest is a file format:
if it changes, folders that an earlier release wrote can no longer be resumed.
"""
