"""The files that run sites as a service, for each kind of machine."""
