__version__ = "0.2.0"

# Raised whenever some file is read otherwise than before, with a migration that has files read again.
READING_VERSION = 2
