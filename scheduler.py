"""The same as `riskometer schedule`, with the same options."""

import sys

from riskometer.cli import main

if __name__ == "__main__":
    sys.argv.insert(1, "schedule")
    main()
