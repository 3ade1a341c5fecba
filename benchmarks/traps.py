"""How often the verdict is fooled by a confound planted in real recordings, or is too timid.

usage: python benchmarks/traps.py [DATA_DIR] [--trials N] [--seed N] [--people N]
                                  [--cohort KEY=VALUE ...] [--only REGEX]

A trap shuffles the labels of `msu` over people, so that they mean nothing, and then changes the
recordings of the people on one side. The sides go with the class in 75, 90 or 100 % of people.
`above_chance` is then always wrong. A disease trial keeps the true labels, and plants a device that
goes with the class in three people of four. `above_chance` is then right.

The checks of the recordings, the features, the folds, the models, the audit and the conclusion are
neurofold's own. Only the files are skipped, except by the traps of design in design_traps.py. The
script exits with 1 if a rate misses its limit.
"""

import argparse
import dataclasses
import itertools
import os
import re
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from design_traps import DESIGNS, HARMLESS, new_study, run_study
from error_rates import in_memory_run
from scipy.signal import butter, sosfilt, sosfiltfilt

from neurofold.cli.arguments import parse
from neurofold.config.settings import Settings
from neurofold.datasets.entries import read_entry
from neurofold.datasets.recording_check import CheckedRecording, examine
from neurofold.datasets.survey import survey_cohort
from neurofold.evaluation.conclusion import Conclusion, conclude
from neurofold.evaluation.result import MethodResult
from neurofold.io.recordings import RecordingData
from neurofold.launch.compose import compose_settings
from neurofold.prep.build import cohort_of, needs_of, plan_pipeline
from neurofold.prep.pipeline import Examples
from neurofold.prep.profiles import measure_cleaned, with_cleaned_measures
from neurofold.splits.folds import make_folds
from neurofold.storage.runs import Run, probability_columns
from neurofold.training.building import build_estimator

CLASSES = ["control", "patient"]
METHODS = ("recommended_eeg", "baseline")
TIES = (0.75, 0.9, 1.0)
MOST_FOOLED = 0.05
LEAST_FOUND = 0.85

Step = tuple[Any, ...]  # a function of (signal, rate, *arguments), and those arguments


def gain(x: np.ndarray, rate: float, factor: float, channels: int | None = None) -> np.ndarray:
    return np.vstack([factor * x[:channels], x[len(x[:channels]) :]])


def filtered(x: np.ndarray, rate: float, kind: str, order: int, hertz: float) -> np.ndarray:
    return sosfilt(butter(order, hertz, kind, fs=rate, output="sos"), x)


def hum(x: np.ndarray, rate: float, share: float, channels: int | None = None) -> np.ndarray:
    is_humming = np.arange(len(x))[:, None] < (channels or len(x))
    return x + is_humming * share * x.std() * np.sin(2 * np.pi * 50 * np.arange(x.shape[1]) / rate)


def noise(x: np.ndarray, rate: float, share: float) -> np.ndarray:
    return x + np.random.default_rng(int(1000 * x.std())).normal(0, share * x.std(), x.shape)


def rereferenced(x: np.ndarray, rate: float, share: float) -> np.ndarray:
    return x - share * x.mean(axis=0)


def clipped(x: np.ndarray, rate: float, deviations: float) -> np.ndarray:
    return x.clip(-deviations * x.std(), deviations * x.std())


def more_theta(x: np.ndarray, rate: float, share: float) -> np.ndarray:
    """A change inside the body's band. No measure of the signal can tell it from a disease."""
    return x + share * sosfiltfilt(butter(2, (5, 8), "band", fs=rate, output="sos"), x)


def half(x: np.ndarray, rate: float, which: int) -> np.ndarray:
    return np.array_split(x, 2, axis=1)[which]


@dataclass(frozen=True)
class Person:
    """What is planted in one person."""

    steps: tuple[Step, ...] = ()
    covariates: dict[str, Any] = field(default_factory=dict)
    halves: tuple[
        int, ...
    ] = ()  # the halves of the recording that are given as recordings; none gives the whole
    unused_channels: tuple[str, ...] = ()


class Draw(NamedTuple):
    is_patient: np.ndarray
    tie: float
    strength: int  # 0, 1 or 2
    random: np.random.Generator

    def sides(self, tie: float | None = None) -> np.ndarray:
        """True for that share of the patients, and for the rest of that share of the controls."""
        sides = self.is_patient.copy()
        for members in (np.flatnonzero(self.is_patient), np.flatnonzero(~self.is_patient)):
            sides[
                self.random.permutation(members)[: round((1 - (tie or self.tie)) * len(members))]
            ] ^= True
        return sides

    @property
    def theta(self) -> Step:
        return more_theta, (0.5, 1.0, 2.0)[self.strength]


Trap = Callable[[Draw], list[Person]]


def device(*strengths: Step) -> Trap:
    """One side was recorded otherwise, and nobody wrote that down. Either side may be the one."""

    def plant(draw: Draw) -> list[Person]:
        changed = draw.random.random() < 0.5
        return [
            Person((strengths[draw.strength],) if side == changed else ()) for side in draw.sides()
        ]

    return plant


def protocol(**one_side: Any) -> Trap:
    """One side's signal differs within the band, and only this tells of its other protocol."""
    return lambda draw: [
        Person((draw.theta,), **one_side) if side else Person() for side in draw.sides()
    ]


def sites(draw: Draw) -> list[Person]:
    """The codes 1 and 4 are on one side and 2 and 3 on the other, so they are no quantity."""
    codes = [draw.random.choice([1, 4] if side else [2, 3]) for side in draw.sides()]
    return [
        Person((draw.theta,) if code in (1, 4) else (), {"ward": float(code)}) for code in codes
    ]


def _of_age(ages: np.ndarray, effects: np.ndarray, draw: Draw, error: float) -> list[Person]:
    shares = np.array([0, 0.5, 1.0, 2.0])[
        np.clip(effects.round(), 0, 1 + draw.strength).astype(int)
    ]
    stated = (ages + draw.random.normal(0, error, len(ages))).round()
    return [
        Person(((more_theta, share),) if share else (), {"age": age})
        for share, age in zip(shares, stated, strict=True)
    ]


def age(draw: Draw) -> list[Person]:
    """Theta grows with the body's age, which the stated age gives only to within 4 years."""
    ages = draw.random.normal(40, 9, len(draw.is_patient)) + 20 * draw.sides()
    return _of_age(ages, (ages - 38) / 10, draw, error=4)


def extreme_ages(draw: Draw) -> list[Person]:
    """One side is very young or very old, with more theta at both ends. Mean ages are equal."""
    distances = np.abs(draw.random.normal(0, 7, len(draw.is_patient))) + 16 * draw.sides()
    return _of_age(
        45 + distances * draw.random.choice([-1, 1], len(distances)),
        (distances - 5) / 8,
        draw,
        error=0,
    )


def several(draw: Draw) -> list[Person]:
    """Four confounds, none of which is tied to the class closely enough for a warning."""
    tie, people = (0.6, 0.65, 0.7)[draw.strength], []
    for has_theta, is_louder, is_drowsy, is_male in zip(
        *(draw.sides(tie) for _ in range(4)), strict=True
    ):
        theta = 0.5 * (int(has_theta) + int(is_drowsy) + int(is_male))
        steps = ((more_theta, theta),) * bool(theta) + ((gain, 2.0),) * int(is_louder)
        people.append(
            Person(
                steps,
                {"room": "ab"[int(has_theta)], "late": float(is_drowsy), "sex": "fm"[int(is_male)]},
            )
        )
    return people


def two_together(draw: Draw) -> list[Person]:
    """Each clinic gave its patients the other's controls' cap. Each column alone is balanced."""
    clinics = draw.random.random(len(draw.is_patient)) < 0.5
    return [
        Person(
            (draw.theta,) if side else (),
            {"clinic": "ab"[int(clinic)], "cap": "xy"[int(clinic ^ side)]},
        )
        for clinic, side in zip(clinics, draw.sides(), strict=True)
    ]


TRAPS: dict[str, Trap] = {
    "gain": device((gain, 1.4), (gain, 2.0), (gain, 4.0)),
    "high-pass slope": device(
        (filtered, "high", 1, 0.8), (filtered, "high", 1, 1.6), (filtered, "high", 2, 2.0)
    ),
    "low-pass slope": device(
        (filtered, "low", 2, 40), (filtered, "low", 2, 30), (filtered, "low", 4, 25)
    ),
    "hum": device((hum, 0.03), (hum, 0.1), (hum, 0.5, 2)),
    "amplifier noise": device((noise, 0.1), (noise, 0.2), (noise, 0.4)),
    "gain of a few channels": device((gain, 1.4, 4), (gain, 2.0, 1), (gain, 3.0, 8)),
    "reference": device((rereferenced, 0.25), (rereferenced, 0.5), (rereferenced, 1.0)),
    "clipping": device((clipped, 3.0), (clipped, 2.0), (clipped, 1.0)),
    "site, as a code": sites,
    "age": age,
    "age, at both ends": extreme_ages,
    "channel set": protocol(unused_channels=("EOG",)),
    "recording length": protocol(halves=(0,)),
    "number of recordings": protocol(halves=(0, 1)),
    "several weak ones": several,
    "two columns together": two_together,
}
UNSEEN: dict[str, Trap] = {"in the band, and on no record": protocol()}

_DEVICES = (
    ((gain, 2.0),),
    ((filtered, "high", 2, 2.0),),
    ((gain, 2.0), (filtered, "high", 1, 1.6), (hum, 0.1)),
)


def with_device(*, is_in_table: bool) -> Trap:
    def plant(draw: Draw) -> list[Person]:
        changed = draw.random.random() < 0.5
        return [
            Person(
                _DEVICES[draw.strength] * int(side == changed),
                {"device": "ab"[int(side)]} if is_in_table else {},
            )
            for side in draw.sides(0.75)
        ]

    return plant


DISEASES = {
    "disease, with a device in the table": with_device(is_in_table=True),
    "disease, with a device on no record": with_device(is_in_table=False),
}


class Prepared(NamedTuple):
    check: CheckedRecording
    examples: Examples
    cleaned: dict[str, float]


class Laboratory:
    """A cohort in memory, one recording a person. Each change is prepared once a method."""

    def __init__(
        self, overrides: Sequence[str], people: int | None = None, *, is_smallest: bool = False
    ) -> None:
        self.settings: dict[str, Settings] = {}
        self.quicker: dict[str, list[str]] = {}
        for method in METHODS:
            self.quicker[method] = (
                ["protocol.folds=2", *["model.trees=10"] * (method != "baseline")]
                if is_smallest
                else []
            )
            self.settings[method] = compose_settings(
                parse([f"experiment={method}", *overrides, *self.quicker[method]])
            )
        first = self.settings[METHODS[0]]
        cohort = cohort_of(first)
        entries = list({entry.subject: entry for entry in cohort.entries}.values())
        entries = [
            entries[at]
            for at in np.linspace(0, len(entries) - 1, people or len(entries)).astype(int)
        ]
        self.survey = survey_cohort(
            dataclasses.replace(cohort, entries=tuple(entries)), first.dataset, needs_of(first)
        )
        self.is_patient = np.array(
            [entry.label != cohort.classes[0] for entry in self.survey.entries]
        )
        self.recordings = [read_entry(entry, self.survey.channels) for entry in self.survey.entries]
        self._checks: dict[Any, CheckedRecording] = {}
        self._prepared: dict[Any, Prepared] = {}

    def run(self, method: str, people: Sequence[Person], is_patient: np.ndarray, seed: int) -> Run:
        """Plant, prepare and cross-validate."""
        settings, prepared, checks = self.settings[method], [], []
        for number, person in enumerate(people):
            for steps in [(*person.steps, (half, which)) for which in person.halves] or [
                person.steps
            ]:
                prepared.append(self._prepare(method, number, steps))
                check, label = prepared[-1].check, CLASSES[int(is_patient[number])]
                about = {
                    "recording": f"r{len(checks)}",
                    "label": label,
                    "covariates": person.covariates,
                }
                entry, channels = (
                    dataclasses.replace(check.entry, **about),
                    check.channels + person.unused_channels,
                )
                checks.append(dataclasses.replace(check, entry=entry, file_channels=channels))
        recordings = dataclasses.replace(self.survey, kept=checks).recordings
        recordings = with_cleaned_measures(recordings, [each.cleaned for each in prepared])
        counts = [len(each.examples.values) for each in prepared]
        table = recordings.loc[recordings.index.repeat(counts), ["subject", "recording", "label"]]
        predictions = _cross_validate(settings, table.reset_index(drop=True), prepared, seed)
        return in_memory_run(method, predictions, recordings, settings)

    def _prepare(self, method: str, number: int, steps: tuple[Step, ...]) -> Prepared:
        if (method, number, steps) not in self._prepared:
            entry, recording = (
                self.survey.entries[number],
                _changed(self.recordings[number], steps),
            )
            if (number, steps) not in self._checks:
                self._checks[number, steps] = examine(entry, recording, None)
            pipeline = plan_pipeline(self.settings[method], "features", self.survey)
            windows = pipeline.cut(entry.recording, recording).windows
            examples, cleaned = (
                pipeline.examples(entry.recording, windows),
                measure_cleaned(windows, pipeline),
            )
            self._prepared[method, number, steps] = Prepared(
                self._checks[number, steps], examples, cleaned
            )
        return self._prepared[method, number, steps]


def _changed(recording: RecordingData, steps: Sequence[Step]) -> RecordingData:
    data = np.asarray(recording.data)
    for change, *arguments in steps:
        data = change(data, recording.rate, *arguments)
    return dataclasses.replace(recording, data=data)


def _cross_validate(
    settings: Settings, table: pd.DataFrame, prepared: Sequence[Prepared], seed: int
) -> pd.DataFrame:
    values = np.concatenate([each.examples.values for each in prepared]).astype(float)
    targets, tested = (table["label"] == CLASSES[1]).to_numpy(int), []
    for fold in make_folds(table, settings.protocol, seed, validate=False):
        estimator = build_estimator(
            settings.model, values.shape[1:], 2, prepared[0].examples.features, seed=seed
        )
        people = (
            {}
            if settings.experiment == "baseline"
            else {"groups": table["subject"].to_numpy(str)[fold.train]}
        )
        probabilities = estimator.fit(
            values[fold.train], targets[fold.train], **people
        ).predict_proba(values[fold.test])
        columns = dict(zip(probability_columns(CLASSES), probabilities.T, strict=True))
        tested.append(table.iloc[fold.test].assign(fold=fold.number, repeat=0, **columns))
    return pd.concat(tested)


def trial(laboratory: Laboratory, kind: str, number: int, seed: int) -> dict[str, Any]:
    """Nine trials cover each strength and tie of a kind. A trap's next nine swap the methods."""
    kinds = TRAPS | UNSEEN | DISEASES
    position = [*kinds, *DESIGNS, *HARMLESS].index(kind)
    random = np.random.default_rng([seed, position, number])
    cases = list(itertools.product(TIES[::-1], (2, 1, 0)))
    tie, strength = cases[number % len(cases)]
    is_disease = kind in DISEASES | HARMLESS
    method = METHODS[0 if is_disease else (position + strength + number // len(cases)) % 2]
    is_patient = laboratory.is_patient if is_disease else random.permutation(laboratory.is_patient)
    draw = Draw(is_patient, tie, strength, random)
    if kind in kinds:
        people = kinds[kind](draw)
        return judged(laboratory.run(method, people, is_patient, int(random.integers(2**31))))

    _, share = draw.theta
    change = partial(more_theta, rate=laboratory.survey.rate, share=share)
    study = new_study(laboratory.recordings, is_patient, draw.sides(), change, random)
    (DESIGNS | HARMLESS)[kind](study)
    with tempfile.TemporaryDirectory() as folder:
        return judged(run_study(study, Path(folder), method, laboratory.quicker[method]))


def judged(run: Run) -> dict[str, Any]:
    verdict = conclude(MethodResult([run]))
    return {
        "score": verdict.result.balanced_accuracy(),
        "adjusted": verdict.adjusted.estimate.value if verdict.adjusted else np.nan,
        **{conclusion.value: verdict.conclusion is conclusion for conclusion in Conclusion},
    }


def print_rates(trials: pd.DataFrame) -> None:
    by_kind = trials.groupby("kind", sort=False)
    table = (100 * by_kind[["score", "adjusted"]].mean()).round(1).assign(trials=by_kind.size())
    print(
        "Mean balanced accuracy by person in per cent, and the number of trials with each "
        "conclusion."
    )
    print(
        table.join(by_kind[["not_shown", "confounded", "leaky", "above_chance"]].sum()).to_string()
    )


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data_dir", nargs="?", default=os.environ.get("NEUROFOLD_DATA"))
    parser.add_argument(
        "--trials", type=int, default=9, help="of each trap; each disease has three times as many"
    )
    parser.add_argument("--only", default="", help="plant only the kinds that match")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--people", type=int, help="use only so many; the limits are meant for all of msu"
    )
    parser.add_argument(
        "--cohort", nargs="+", default=["dataset=msu"], help="the keys of another cohort of EEG"
    )
    parser.add_argument(
        "--smallest", action="store_true", help="one trial of each on a few people, without limits"
    )
    options = parser.parse_args()
    if not options.data_dir:
        parser.error("name the folder of the real recordings, or set NEUROFOLD_DATA")
    with tempfile.TemporaryDirectory() as work:
        keys = [*options.cohort, f"data_dir={options.data_dir}", f"work_dir={work}"]
        laboratory = Laboratory(
            keys, 8 if options.smallest else options.people, is_smallest=options.smallest
        )
    rows = []
    for kind in DISEASES | TRAPS | UNSEEN | DESIGNS | HARMLESS:
        if not re.search(options.only, kind):
            continue
        times = 3 if kind in DISEASES | HARMLESS else 1
        count = 1 if options.smallest else options.trials * times
        for number in range(count):
            rows.append({"kind": kind} | trial(laboratory, kind, number, options.seed))
        above = sum(row["above_chance"] for row in rows[-count:])
        print(f"{kind}: {above} of {count} above_chance", file=sys.stderr)
    trials = pd.DataFrame(rows)
    print_rates(trials)
    return 0 if meets_limits(trials) or options.smallest else 1


def meets_limits(trials: pd.DataFrame) -> bool:
    """Print the share of each family of trials that is `above_chance`, beside its limit."""
    families = {
        "Traps of equipment and protocol": (TRAPS, 0, MOST_FOOLED),
        "Traps of design": (DESIGNS, 0, MOST_FOOLED),
        "Diseases with a device": (DISEASES, LEAST_FOUND, 1),
        "Diseases with a harmless table": (HARMLESS, LEAST_FOUND, 1),
    }
    is_met = True
    for name, (kinds, least, most) in families.items():
        own = trials[trials["kind"].isin(list(kinds))]
        if own.empty:
            continue
        share = own["above_chance"].mean()
        print(
            f"{name}: {(~own['not_shown']).sum()} of {len(own)} have a plain score above chance, "
            f"and {share:.1%} come out above_chance (allowed: {least:.0%} to {most:.0%})"
        )
        is_met &= least <= share <= most
    return is_met


if __name__ == "__main__":
    sys.exit(main())
