"""Security markings: reading, collecting and comparing them."""
