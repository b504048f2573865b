"""The site file, the tables, units and errors."""
