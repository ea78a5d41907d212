"""Audit certificates at sample points. Exit status: 0 if all are accepted, 1 if any is rejected, else 2."""

import argparse
import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))  # So that this folder is a package.

from audit import Finding, audit


def main() -> int:
    parser = argparse.ArgumentParser(prog="python validation/audit", description=__doc__)
    parser.add_argument("files", metavar="FILE", nargs="+", type=Path)
    verdicts = set()
    for path in parser.parse_args().files:
        try:
            findings = audit(json.loads(path.read_bytes()))
        except (OSError, ValueError, RecursionError) as error:
            findings = [Finding("not audited", "the file", str(error))]
        for verdict, subject, reason in findings:
            print(f"{verdict}: {path}: {subject}: {reason}", flush=True)
            verdicts.add(verdict)
    return 1 if "rejected" in verdicts else 2 if "not audited" in verdicts else 0


if __name__ == "__main__":
    sys.exit(main())
