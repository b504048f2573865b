"""The subcommands of `assess`: one module each, listed in `main.SUBJECTS`."""
