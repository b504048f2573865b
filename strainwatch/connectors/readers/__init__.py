"""Reading logger files. Each format is a module of `formats`; the rest is what they share."""
