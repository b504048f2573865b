"""Order, fan-out and retries. No arithmetic."""
