"""Validates files and whole folders, and presents the reports as a page to hand over.

folders.py lists a folder, and checks what concerns its files together. validation.py makes a
`Verdict` for each file, and one for the folder. For a page, causes.py groups a file's findings, and
outcomes.py decides what must be done with the file. summaries.py adds what else is shown of it, and
page.py joins the overview (overview.py) and a section for each file (sections.py).

The rules about one file are not here, but in `_conformance/` and in the standards. A page shows
text from files that anyone may have made, so it is built only with `sections.tag`, never by joining
strings. A plain validation must load neither the page's modules nor the writer.
"""
