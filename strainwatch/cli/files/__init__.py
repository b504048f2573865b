"""What `count` and `init` do with logger files, which needs no site."""
