"""Write the cohort.csv of `needle_emg` or `dementia`, with the people that our figures used.

usage: python benchmarks/cohort_tables.py needle_emg|dementia FOLDER

Each recording's path below FOLDER must hold its person's id, and for needle_emg its muscle, as in
H01_biceps_1.wav. data_prep/README.md says where the recordings come from.
"""

import argparse
import re
import tempfile
from pathlib import Path

import pandas as pd

IDS = Path(__file__).with_name("cohort_ids.txt")
ENDINGS = {"needle_emg": ".wav", "dementia": ".edf"}


def labels_of(cohort: str) -> dict[str, str]:
    labels: dict[str, str] = {}
    for line in IDS.read_text().splitlines():
        name, label, *people = line.split()
        if name == cohort:
            labels |= dict.fromkeys(people, label)
    return labels


def cohort_table(cohort: str, folder: Path) -> pd.DataFrame:
    ending = ENDINGS[cohort]
    files = sorted(path.relative_to(folder).as_posix() for path in folder.rglob(f"*{ending}"))
    rows = []
    for person, label in labels_of(cohort).items():
        theirs = [file for file in files if re.search(rf"(?<![A-Za-z]){person}(?!\d)", file)]
        if not theirs:
            raise SystemExit(
                f"{folder} has no {ending} file of {person}. Put the id in the file's name."
            )
        rows += [{"file": file, "subject": person, "label": label} for file in theirs]
    table = pd.DataFrame(rows)
    if cohort == "needle_emg":
        muscles = table["file"].str.lower().str.extract("(biceps|deltoid)")[0]
        return table.assign(muscle=muscles, unit="0.78125uV")
    if not (folder / "participants.tsv").exists():
        raise SystemExit(
            f"{folder} has no participants.tsv. Copy it from the published set, for age and sex."
        )
    people = pd.read_csv(folder / "participants.tsv", sep="\t", index_col="participant_id")
    subjects = table["subject"]
    return table.assign(age=subjects.map(people["Age"]), sex=subjects.map(people["Gender"]))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cohort", choices=ENDINGS, nargs="?", default="needle_emg")
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    parser.add_argument(
        "--smallest", action="store_true", help="on empty files in a temporary folder"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) if options.smallest else options.folder
        if options.smallest:
            for person in labels_of(options.cohort):
                (folder / f"{person}_biceps.wav").touch()
        path = folder / "cohort.csv"
        if path.exists():
            raise SystemExit(f"{path} exists. Move it away first.")
        table = cohort_table(options.cohort, folder)
        table.to_csv(path, index=False)
        print(f"{path}: {len(table)} recordings of {table['subject'].nunique()} people.")


if __name__ == "__main__":
    main()
