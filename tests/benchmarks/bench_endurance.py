"""Memory over a million ticks on a link that drops replies."""

import tempfile
from pathlib import Path

from tests.benchmarks.figures import Figure
from tests.processes import python
from tests.rigs import tank_text

# The present size of a process of its own: its peak would include that of its parent.
SCRIPT = """
import os, rig, subprocess
with rig.open_bench("rig.yaml", virtual=True, out="run") as bench:
    for ticks in (50_000, 950_000):
        for tick in bench.ticks(ticks):
            tick["level_control"] = 20
        print(int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(os.getpid())])) / 1e3)
"""


def measure():
    with tempfile.TemporaryDirectory() as folder:
        faults = {"faults": [{"kind": "bad-crc", "chance": 0.002}]}
        Path(folder, "rig.yaml").write_text(tank_text(period=1, virtual=faults))
        with python("-c", SCRIPT, cwd=folder) as process:
            early, late = map(float, process.communicate()[0].split())
    return [
        Figure(
            "Memory after 10⁶ ticks",
            f"{late:.0f} MB",
            f"after 50,000: {early:.0f} MB",
            late / early,
            "≤ 1.05",
            late <= 1.05 * early,
        )
    ]
