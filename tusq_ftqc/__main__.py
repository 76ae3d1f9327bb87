"""`python -m tusq_ftqc` is the `tusq` command."""

import sys

from tusq_ftqc._cli.main import run_as_process

if __name__ == "__main__":
    sys.exit(run_as_process())
