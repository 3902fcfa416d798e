"""ISO 19139 and ISO 19115-3 records, which several standards share."""
