"""The version of each stage between a file and a score.

Raise a number when the same settings and data come to give another result in that stage, and only
then. What depends on the stage is then computed again, and is never pooled with older runs. A
single model or representation has a `version` in its YAML file.
"""

STAGE_VERSIONS = {
    "reading": 2,  # io/ and datasets/: files to microvolts, and which recordings are kept
    "preparation": 2,  # prep/: resampling, filters and windows
    "splits": 1,  # splits/
    "training": 2,  # training/
    "augmentation": 2,  # the noise and channel dropout of training/datamodule.py
    "tuning": 2,  # crossval/tuning.py
    "scoring": 4,  # evaluation/: a new version scores a finished run again, and trains nothing
}

# The version of single readers, for a change that leaves the other formats' results as they are.
READER_VERSIONS = {"delimited": 2, "mat": 2, "laboratory": 2}

# Stored with each store and run, and part of no key. Release 0.1 has 0: its stores are passed over
# and built anew beside them, and its models still find unnamed channels by their position.
READERS_REVISION = 1


def versions_of(*stages: str) -> dict[str, int]:
    """Return the current version of each of these stages."""
    return {stage: STAGE_VERSIONS[stage] for stage in stages}
