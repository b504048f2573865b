"""What was measured: taking inputs in, merging and withdrawing them, and the time covered."""
