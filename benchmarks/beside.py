"""The speed benchmarks of this checkout and of another commit, in turns.

Usage: python -m benchmarks.beside COMMIT [NAME ...]
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile

from benchmarks.speed import BENCHMARKS
from tests.support import ROOT


def rows(package_folder: object, name: str) -> list[list[str]]:
    # A safe path keeps the working folder's package from hiding the other.
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [package_folder, ROOT])), "PYTHONSAFEPATH": "1"}
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.speed", name], env=variables, stdout=subprocess.PIPE, check=True
    )
    return [line.strip("| ").split(" | ") for line in done.stdout.decode().splitlines()[2:]]


def main(commit: str, *names: str) -> None:
    archive = subprocess.run(["git", "archive", commit, "geokrige_gis"], cwd=ROOT, stdout=subprocess.PIPE, check=True)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        print(f"| work | here | {commit} |\n| --- | --- | --- |")
        for each in ROOT, folder:
            # Compiles the kernels, so that neither side's first row pays for that.
            rows(each, "warming")
        for name in names or [each.__name__ for each in BENCHMARKS]:
            for here, there in zip(rows(ROOT, name), rows(folder, name), strict=True):
                print(f"| {here[0]} | {here[1]} | {there[1]} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
