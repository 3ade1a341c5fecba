"""usage: neurofold evaluate [runs=DIR] [out=DIR] [work_dir=DIR]
                          [sensitivity=0.9] [specificity=0.9] [prevalence=0.1]
       neurofold evaluate model=RUN_DIR dataset=NAME [data_dir=DIR | dataset.table=FILE] [out=DIR]

Compare the finished runs below `runs` (default: runs/ below work_dir). Writes report.html,
comparison.csv, comparison.tex, figures/ and a paper's tables/ (as CSV and Word) to `out` (default:
report/ below work_dir). `runs` may also be a list or a pattern, in quotes: 'runs=[DIR,DIR]' or
'runs=runs/alsnet-*'.

sensitivity= or specificity= sets the threshold for "patient"; with both, people between the two
limits are uncertain. prevalence= gives predictive values. None of them trains anything, and all
work with model= too.

With model=, score that run on another cohort (external validation). The result is a run of its own,
and the report shows it beside the original. reference=TABLE lists that clinic's own controls, which
adapt the model and are not scored. 'dataset.rename={old:new}' gives its labels the names that the
run knows. trust=true allows the run to import the code that it names.

A run that predicts a number is scored on the columns that its dataset.target and dataset.visit
named. If you give dataset.target, only your keys count. The guess is the training cohort's mean.
"""

from collections.abc import Sequence
from pathlib import Path

from neurofold.cli.arguments import is_true, parse, run_folders, take_keys
from neurofold.cli.summary import report, summarise
from neurofold.errors import NeurofoldError
from neurofold.launch.overrides import key_of

_TARGETS = ("sensitivity", "specificity", "prevalence")


def run(arguments: Sequence[str]) -> int:
    """Run the command, and return its exit status."""
    is_external = "model" in map(key_of, arguments)
    known = ["model", "trust", "reference"] if is_external else ["runs"]
    keys, rest = take_keys(arguments, [*known, *_TARGETS, "out", "work_dir"], others=is_external)
    work_dir = keys.get("work_dir", ".")

    from neurofold.evaluation.clinical.thresholds import Targets

    targets = Targets.of(*map(keys.get, _TARGETS))  # checked before anything is scored
    if is_external:
        from neurofold.api.validation import validate
        from neurofold.inference.predictor import SavedModels
        from neurofold.storage.runs import is_export

        model = Path(keys["model"]).expanduser()
        if any(vars(targets).values()):
            SavedModels(model).refuse_if_number(**vars(targets))
        if is_export(model) and targets.sets_limits:
            raise NeurofoldError(
                f"A report cannot take its limits from the exported copy {model}. Leave "
                f"{targets} out, or give that to `neurofold predict`."
            )
        external = validate(
            keys["model"],
            trust=is_true(keys, "trust"),
            reference=keys.get("reference"),
            overrides=parse(rest).overrides,
            work_dir=work_dir,
        )
        folders = [external.folder] if is_export(model) else [external.folder, model]
    else:
        folders = run_folders(keys)
    comparison = summarise(folders, work_dir)
    report(comparison, keys.get("out"), work_dir, **vars(targets))
    return 0
