"""The outside world: logger files, streams and notifiers."""
