"""ISO 19139 and ISO 19115-3 metadata records, which several standards share.

A file's record is either generated or given. `generate` writes an ISO 19139 record from two inputs:
the caller's `Metadata`, and a `Coverage`, which is what the file's tags say. `editor` changes a
copy of a record, in either edition. `restating` uses it to make a record true of another file.
Generating and editing share the pieces in `elements`.

`record`, `contents`, `mandatory` and `values` read a record for the profiles' rules. They match
elements by local name, so one path serves both editions. They only report facts: judging a record
is the job of a profile, and reading its security marking is the job of `_marking`.
"""
