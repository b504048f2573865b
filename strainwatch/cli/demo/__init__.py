"""Simulated structures for the demo."""
