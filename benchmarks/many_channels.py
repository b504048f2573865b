"""Time and memory of a run on a long table of 2,000 channels with unaligned times, 6 MB in all.

Run it with `python -m benchmarks.many_channels`, on Linux.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CHANNELS, SECONDS = 2000, 105
SITE = """site.name = "Many channels"
sources.logger.path = "log.csv"
channels.sg1 = { source = "logger", unit = "MPa" }
details.weld = { channel = "sg1", curve = "EN1993:71" }
"""


def main() -> None:
    rows = (
        f"{1715594400 + second + 0.9 * at / CHANNELS:.4f},sg{at + 1},{(second * 7919 + at) % 100}.5\n"
        for second in range(SECONDS)
        for at in range(CHANNELS)
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "log.csv").write_text("time,channel,value\n" + "".join(rows))
        Path(folder, "site.toml").write_text(SITE)
        started = time.perf_counter()
        command = [sys.executable, "-m", "strainwatch", "run", folder, "--direct"]
        subprocess.run(command, check=True, capture_output=True)
        peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
        print(f"{time.perf_counter() - started:.1f} s, {peak_mb:.0f} MB")


if __name__ == "__main__":
    main()
