"""usage: neurofold train [-m] [key=value ...]

Cross-validate an experiment and log it to MLflow. Repeating a command resumes it.

  -m                run every combination of comma-separated values: -m experiment=alsnet,vmd_cnn
  data_dir=DIR      where the data set's files are; unset, a synthetic demo cohort is used
  dataset.table=F   with dataset=cohort: a table with the columns file, subject and label
  work_dir=DIR      where cache/, runs/ and mlflow/ go (default: here)
  seed=N            decides the folds and the training (default: 0)
  permutations=N    also run N times with the labels shuffled over people
  debug=fast        try one batch, and leave no run (overfit: learn it by heart; profile: time it)
  --cfg job         print every key with its value, and stop (--cfg hydra: the launcher's keys)
  --config-dir DIR  a folder with experiment/ files of your own
"""

from collections.abc import Sequence

from neurofold.cli.arguments import parse

LISTS_CHOICES = True


def run(arguments: Sequence[str]) -> int:
    """Run the sweep's jobs, and compare those that finish."""
    line = parse(arguments)

    from neurofold.cli.sweep import jobs_to_run, run_and_summarise, run_debugging

    sweep = jobs_to_run(line, can_debug=True)
    to_debug = [(job, overrides) for job, overrides in sweep if job.settings.debug]
    to_train = [(job, overrides) for job, overrides in sweep if not job.settings.debug]
    all_passed = all_finished = True
    if to_debug:
        all_passed = run_debugging(to_debug)
    if to_train:
        _, all_finished = run_and_summarise(line, to_train)
    return 0 if all_passed and all_finished else 1
