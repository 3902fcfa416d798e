"""Profiles, rules and reports: what decides whether a file conforms.

A rule is stated once, about tags. The writer plans IFDs, and the reader parses them. Both wrap them
in a `FileUnderTest` and call `check_file`, so a file gets the same verdict before it is written and
after.

    FileUnderTest  ->  an Image per IFD  ->  Problems from each Rule  ->  a Report of Findings

Each standard builds its `Profile` in its own folder, from parts that are here: `table` turns a
table of tags or GeoKeys into rules, `tiff` has the rules for every file, and `attachments` finds
the XML and the markings that go with an image.

Rules change nothing, and decode no pixels: a deep validation decodes first, and leaves a
`PixelScan` for them. No other code may decide that a file conforms.
"""
