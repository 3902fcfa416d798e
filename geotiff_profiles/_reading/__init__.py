"""From an existing file to its values (`gp.read`), and to a report.

Both get the file's facts from `_sources`. Validation parses the file into the same IFDs that the
writer plans, and the profile's rules judge them. A deep validation first decodes every strip and
tile, and notes what it finds for those rules to report. No rule is stated here.
"""
