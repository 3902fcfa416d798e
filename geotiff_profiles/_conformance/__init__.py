"""Profiles, rules and reports, and the vocabulary that rules are written in."""
