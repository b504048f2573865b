"""From readings to stress: masks, calibration, quality checks and filters."""
