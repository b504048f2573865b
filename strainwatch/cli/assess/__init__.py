"""The subcommands of `assess`: one module each, found automatically."""
