"""python -m tipcast."""

import sys

from tipcast.cli import main

sys.exit(main())
