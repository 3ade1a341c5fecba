"""The same as `neurofold train`."""

import sys

from neurofold.cli.main import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
