"""Print the whole speed table of docs/evidence/performance.md. Run it on a quiet machine."""

import itertools

import alsnet_speed
import dsp_speed
import overhead
from timing import print_table

if __name__ == "__main__":
    print_table(lambda: itertools.chain(dsp_speed.rows(), alsnet_speed.rows(), overhead.rows()))
