"""One module for each file format. `connectors.formats` lists them."""
