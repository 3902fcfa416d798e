"""Whole products, made through the builder."""
