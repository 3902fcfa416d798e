"""Moves pixels from a source to encoded strips and tiles, and back.

To write, a `PixelSource` (`source`, `views`) is read a window at a time. `samples` turns each
window into the values that are stored, `segments` cuts it into strips or tiles, and `encoding`
compresses them. `pipeline` runs that work on threads, and keeps the results in order.

To read, `decoding` decompresses one segment, and `lazy` joins the segments that a slice needs.

No other package calls a codec or looks inside a user's array. This one knows nothing of profiles.
"""
