"""The report's chapter on fatigue details."""
