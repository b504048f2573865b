"""The path under which the first release documented `count_from`."""

from strainwatch.connectors.readers.time.timing import count_from

__all__ = ["count_from"]
