"""Reading answers from a store: the status, the ledger, tables and the report's snapshot."""
