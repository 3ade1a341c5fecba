"""The same as `neurofold evaluate`."""

import sys

from neurofold.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
