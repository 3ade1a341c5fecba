"""usage: neurofold predict model=RUN_DIR input=FILE_OR_DIR [out=FILE.csv]

Score new recordings with a run's own preprocessing and its refit, or else the mean of its folds'
models. Writes one row a recording to `out` (default: predictions.csv in work_dir) and one row a
person to <out>_people.csv. A dead or out-of-scale recording is flagged and gets no label. One that
is clipped, or unlike the training recordings, is flagged and keeps its label. Exits with 1 if a
file could not be scored.

A run that predicts a number gives it with a 90 % interval, and for each visit if the table has the
run's visit column. It takes no reference=, sensitivity=, specificity= or explain=.

  model=           a run folder, or the copy that `neurofold export` made of one
  input=           a recording, a folder of them, or a table with the columns file and subject
  rate=HZ          for files that do not state their sampling rate
  unit=uV          for files that do not state their unit
  event=NAME       the event to average, if it is not named as in training
  reference=F      a table of this clinic's own controls, which adapt the model and are not scored
  sensitivity=0.9  set the threshold so that this share of patients is found
  specificity=0.9  the same for controls; with both, people between the two limits are `uncertain`
  fold=N           use that fold's model alone
  explain=DIR      draw which parts of each recording drove its score
  trust=true       allow the run to import the code that it names, such as a model of your own
  work_dir=DIR     where the scores go if out= is not given (default: the current folder)
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from neurofold.cli.arguments import is_true, path_below_work_dir, take_keys
from neurofold.errors import NeurofoldError
from neurofold.notes import Severity

if TYPE_CHECKING:
    from neurofold.inference.scorer import Scored

_PASSED_AS_TYPED = ("unit", "event", "explain", "reference", "sensitivity", "specificity")
_KEYS = ("model", "input", "out", "rate", "fold", *_PASSED_AS_TYPED, "trust", "work_dir")
_ROWS_SHOWN = 20


def run(arguments: Sequence[str]) -> int:
    """Score the recordings, write the two tables, and show the people and the flags."""
    keys, _ = take_keys(arguments, _KEYS)
    if not keys.get("model") or not keys.get("input"):
        raise NeurofoldError("Give model=RUN_DIR and input=FILE_OR_DIR. See --help.")
    try:
        rate = float(keys["rate"]) if "rate" in keys else None
        fold = int(keys["fold"]) if "fold" in keys else None
    except ValueError as error:
        raise NeurofoldError(f"rate= and fold= take numbers ({error}).") from error
    source = Path(keys["input"]).expanduser().resolve()
    reference = Path(keys.get("reference", source)).expanduser().resolve()
    out = path_below_work_dir(keys, "out", "predictions.csv")
    is_in_model = any((out.parent / name).exists() for name in ("run.json", "export.json"))
    if out.is_dir() or out.resolve() in (source, reference) or is_in_model:
        raise NeurofoldError(
            f"out={out} is a folder, an input, or inside a run folder or an exported copy. "
            "Name another file."
        )
    if out.suffix.lower() in (".xlsx", ".xls", ".tsv", ".json"):
        raise NeurofoldError(f"out={out} would hold CSV. End its name in .csv.")
    trust = is_true(keys, "trust")

    from neurofold.api.calls import process_state_restored
    from neurofold.inference.prediction import predict_files
    from neurofold.inference.predictor import Predictor
    from neurofold.storage.tables import write_table
    from neurofold.system.terminal import say, tell, warn

    options = {key: keys.get(key) for key in _PASSED_AS_TYPED}
    with process_state_restored():
        predictor = Predictor(Path(keys["model"]).expanduser(), fold, trust, options.pop("event"))
        result, scored = predict_files(predictor, source, rate=rate, **options)
    people = result.people
    people_out = out.with_name(f"{out.stem}_people.csv")
    write_table(out, result.recordings)
    write_table(people_out, people)
    for note in result.notes:
        tell(note)

    picture = out.with_name(f"{out.stem}_shift.png")
    if result.shift:
        from neurofold.report.figures.drawing import save_figure

        save_figure(result.shift, picture)
        say(f"Picture of the shift: {picture}")
    else:
        picture.unlink(missing_ok=True)  # it would describe an earlier batch
    answer = "number" if predictor.target else "label"
    for warning in _flag_warnings(scored, answer, is_shifted=bool(result.shift)):
        warn(warning)

    say(people.head(_ROWS_SHOWN).to_string(index=False, float_format="%.3f", na_rep="-"))
    if len(people) > _ROWS_SHOWN:
        say(f"... and {len(people) - _ROWS_SHOWN} more")
    model = "the mean of the folds' models" if fold is None else f"that of fold {fold}"
    say(f"Model: {'the refit, trained on everybody' if predictor.uses_refit else model}")
    if keys.get("explain"):
        say(f"Figures: {keys['explain']}")
    say(f"Recordings: {out}\nPeople: {people_out}\nResearch software, not a medical device.")
    return 1 if result.failed else 0


def _flag_warnings(recordings: Sequence["Scored"], answer: str, *, is_shifted: bool) -> list[str]:
    """Return a warning for each of the first flagged recordings, and one that counts the rest."""
    withheld = "not labelled" if answer == "label" else f"has no {answer}"
    warnings = []
    for scored in recordings:
        name = scored.entry.recording
        if not scored.is_labelled:
            warnings.append(f"{name} is flagged and {withheld}: {scored.flag}")
        elif scored.having(Severity.FLAW, Severity.DOUBT):
            warnings.append(f"{name} is flagged, so doubt its {answer}: {scored.flag}")
        elif scored.is_unfamiliar and not is_shifted:  # a shifted batch has one warning for all
            warnings.append(
                f"{name} is unfamiliar: it is unlike the training recordings, "
                f"so doubt its {answer}."
            )
    hidden = len(warnings) - _ROWS_SHOWN
    if hidden > 0:
        summary = f"{hidden} more recordings are flagged; the column `flag` has them all."
        warnings[_ROWS_SHOWN:] = [summary]
    return warnings
