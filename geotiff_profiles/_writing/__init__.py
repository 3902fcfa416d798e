"""Turns what the caller asked for into a file.

1. `spec` holds the request, one `Spec` for each image.
2. `plan` chooses how the pixels are stored, builds the IFDs with `entries`, and has the profile's
   rules judge them. Nothing is written unless they pass.
3. `writer` reads and encodes the pixels; `row_writer` feeds it rows that arrive later. Segments of
   an existing file that need no change are copied instead (`copying`).
4. `output` puts the bytes in their places, and `transaction` makes the file and its `sidecars`
   appear together, or not at all. Until then they are `hidden_files`, and `locks` show which of
   those a running writer is using.

What a profile forbids is stated in its rules, and never here. Other code that writes a file uses a
`Transaction` too.
"""
