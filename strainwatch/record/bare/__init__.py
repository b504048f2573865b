"""Bare files: counting and surveying logger files with no site and no store."""
