"""Fatigue details."""
