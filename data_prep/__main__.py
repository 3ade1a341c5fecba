"""The same as `neurofold prepare`."""

import sys

from neurofold.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["prepare", *sys.argv[1:]]))
