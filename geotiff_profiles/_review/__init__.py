"""Reports as a page to hand over."""
