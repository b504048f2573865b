"""The report's chapter on dams."""
