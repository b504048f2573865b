"""Live data: the broker, its messages, and the journal that makes files of them."""
