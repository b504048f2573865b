"""What is computed from the record: one package for each analysis, and what they share."""
