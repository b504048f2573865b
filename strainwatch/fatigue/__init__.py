"""Cycle counting, S-N curves, damage and life."""
