"""How long a command takes to end after SIGTERM, sent all through its run. Usage: python -m benchmarks.cancelling"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, EXPONENTIAL, show, survey

LIMIT = 2.0


def slowest_stop(words: list[object], folder: Path, moments: tuple[float, ...]) -> float:
    """Leaves out the moments at which the command has already ended."""
    delays = [0.0]
    for moment in moments:
        command = [sys.executable, "-m", "geokrige_gis", *map(str, words), "--quiet"]
        with tempfile.TemporaryDirectory(dir=folder) as empty:
            process = subprocess.Popen(command, cwd=empty, stderr=subprocess.DEVNULL)
            time.sleep(moment)
            sent = time.perf_counter()
            process.terminate()
            if process.wait() == 0:
                break
            delays.append(time.perf_counter() - sent)
            if left := list(Path(empty).iterdir()):
                raise RuntimeError(f"A cancelled run left {left}")
    return max(delays)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for count in 11_000, 1_000_000:
            survey(count).to_csv(folder / f"{count}.csv", index=False)
        plain = ["--value", "z", "--crs", "none", "--model", EXPONENTIAL]
        largest = [folder / "11000.csv", *plain, "--neighbors", "all"]
        basswood = [DATA / "basswood_yield.csv", "--value", "DRY_BU_AC"]
        runs = {
            "Basswood, default options": (["krige", *basswood, "-o", "z.tif"], tuple(np.arange(1.5, 9, 1.5))),
            "11,000 samples, all neighbours": (["krige", *largest, "-o", "z.tif"], (2.5, 5, 20)),
            "the same, validating": (["validate", *largest], (4, 20)),
            "a million samples": (["krige", folder / "1000000.csv", *plain, "-o", "z.tif"], (1.5, 3, 5, 7, 9, 12)),
            "simulating": (["simulate", folder / "11000.csv", *plain, "--cell-size", 5, "-o", "z.tif"], (3, 6, 12)),
        }
        print("| work | slowest stop | target | |\n| --- | --- | --- | --- |")
        for work, (words, moments) in runs.items():
            delay = slowest_stop(words, folder, moments)
            show(work, f"{delay:.1f} s", f"{LIMIT:g} s", delay <= LIMIT)


if __name__ == "__main__":
    main()
