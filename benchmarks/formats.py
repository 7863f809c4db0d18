"""Run ``photoncal calibrate`` on every file in a folder, and list each channel's result or refusal.

    python benchmarks/formats.py FOLDER

Exits with 1 if any file ends in a crash, or in neither a result nor an error message.
"""

import argparse
import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from timing import print_table

CRASH = "**Crashed**"


def outcomes(path: Path) -> Iterator[list[str]]:
    command = [sys.executable, "-m", "photoncal", "calibrate", "--json", "--", path.name]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, text=True)
    errors = done.stderr.splitlines()
    results = json.loads(done.stdout or "[]")
    for result in results:
        verdict = "Reliable" if result["reliable"] else "Not reliable"
        codes = ", ".join(f"`{finding['code']}`" for finding in result["findings"])
        yield [result["channel"], f"{result['gain']:.4g} ± {result['gain_error']:.2g}", verdict, codes]
    if done.returncode not in (0, 1, 3) or "Traceback" in done.stderr or not (results or errors):
        yield ["", "", CRASH, errors[-1] if errors else f"status {done.returncode}"]
    else:
        for error in errors:
            yield ["", "", "Refused", error.removeprefix(f"Error: {path.name}").lstrip(":, ")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    rows = [[path.name, *row] for path in sorted(folder.iterdir()) for row in outcomes(path)]
    print_table("With no options", ["File", "Channel", "Gain", "Verdict", "Findings or cause"], rows)
    sys.exit(any(CRASH in row for row in rows))


if __name__ == "__main__":
    main()
