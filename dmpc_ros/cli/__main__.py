"""`python -m dmpc_ros.cli` is `dmpc`."""

import sys

from dmpc_ros.cli import main

if __name__ == "__main__":
    sys.exit(main())
