"""Dams."""
