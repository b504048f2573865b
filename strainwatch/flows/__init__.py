"""Order, fan-out and retries. No arithmetic."""

from strainwatch.flows.environment import prepare_environment

# Here, so that it precedes every import of Prefect in this package.
prepare_environment()
