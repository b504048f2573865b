"""Calls into native libraries, which run in a process of their own. They import little."""
