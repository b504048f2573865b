"""Alerts: what the rules find, the record of it, and its delivery."""
