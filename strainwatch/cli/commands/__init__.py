"""One module a command. Each has `add_parser`, and imports its work only when run."""
