"""The live view: pages and JSON routes over the results. It reads only, but for acknowledging."""
