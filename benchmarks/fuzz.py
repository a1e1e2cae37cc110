"""Fuzzes one target of tests/fuzz/, and prints the number of inputs and each distinct failure."""

import argparse
import importlib
import logging
import sys

from tests.fuzz.harness import describe, search


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", help="the name of a module in tests/fuzz/")
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--seed", type=int, default=1, help="of the first round; each later round takes the next")
    arguments = parser.parse_args()

    logging.disable(logging.WARNING)  # Most inputs are bad, and would each be logged.
    target = importlib.import_module(f"tests.fuzz.{arguments.target}").TARGET
    findings = search(target, seconds=60 * arguments.minutes, first_seed=arguments.seed)
    print(describe(findings))
    return 1 if findings.failures else 0


if __name__ == "__main__":
    sys.exit(main())
