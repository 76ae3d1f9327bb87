"""`python -m tusq_ftqc` is the `tusq` command."""

import sys

from tusq_ftqc._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
