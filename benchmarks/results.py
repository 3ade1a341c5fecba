"""Run the studies of docs/results.md on the real recordings, and rewrite its tables.

usage: python benchmarks/results.py DATA_DIR [--work-dir DIR] [--only REGEX]

Finished runs are not repeated. `--only` trains just the commands that match.
"""

import argparse
import re
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from neurofold.evaluation import formatting
from neurofold.evaluation.comparison import compare
from neurofold.evaluation.result import Result
from neurofold.storage.runs import find_runs

ROOT = Path(__file__).parents[1]
ERP = "vmd_cnn,emd_cnn,vmd_erp_cnn,emd_erp_cnn"
IMAGES = "scalogram_alexnet,scalogram_lenet,spectrogram_alexnet,spectrogram_lenet"
SIMPLE_EMG = "experiment=baseline,recommended_emg"
COMMANDS = [
    f"{SIMPLE_EMG} seed=0,1,2",
    f"{SIMPLE_EMG} seed=0,1,2 dataset.level=low",
    f"{SIMPLE_EMG} seed=0,1,2 dataset.classes=[control,als,myopathy]",
    f"{SIMPLE_EMG} protocol=paper",
    "experiment=baseline,recommended_eeg dataset=msu,uci_erp seed=0,1,2",
    "experiment=baseline,recommended_eeg dataset=msu,uci_erp protocol=paper",
    "experiment=baseline model=extra_trees dataset=msu protocol=subject,window permutations=10",
    f"experiment={ERP} dataset=uci_erp protocol=subject,paper",
    "experiment=dtcwt_ffnn,dwt_ffnn dataset=msu protocol=subject,paper",
    "experiment=memd_imf selection=power,correlation,psd model=knn,mlp,random_forest protocol=subject,paper",
    f"experiment={IMAGES} dataset=msu protocol=subject,paper",
    "experiment=alsnet protocol=subject,paper",
]


def cohort_name(result: Result) -> str:
    dataset = result.runs[0].config["dataset"]
    return dataset["name"] + "-low" * bool(dataset["level"]) + "-three" * (len(result.info.classes) == 3)


def methods_table(results: list[Result]) -> list[str]:
    lines = [
        "| Method | By person | People right | By window | `paper`: by person | `paper`: by window |",
        "|---" * 6 + "|",
    ]
    for result in results:
        if result.info.protocol != "subject" or re.match(r"memd_imf (?!selection=power model=knn)", result.info.title):
            continue
        paper = next((r for r in results if (r.info.recipe, r.info.protocol) == (result.info.recipe, "paper")), None)
        cells = [
            formatting.balanced_accuracy(result),
            formatting.people_right(result),
            formatting.balanced_accuracy(result, "window"),
        ]
        leaky = " †" if paper and paper.is_leaky else ""
        cells += [
            formatting.balanced_accuracy(paper, level) + leaky if paper else "–" for level in ("subject", "window")
        ]
        seeds = f", {len(result.runs)} seeds" if len(result.runs) > 1 else ""
        lines.append(f"| `{result.info.title}`{seeds} | {' | '.join(cells)} |")
    return lines


def memd_table(results: list[Result]) -> list[str]:
    scores = {(r.info.title, r.info.protocol): r.scores.subject.accuracy for r in results}
    reported = {"knn": (77, 76, 73), "mlp": (67, 68, 70), "random_forest": (73, 75, 74)}
    lines = ["| Classifier | Power | Correlation | PSD |", "|---" * 4 + "|"]
    for model, theirs in reported.items():
        cells = []
        for selection, published in zip(("power", "correlation", "psd"), theirs, strict=True):
            paper, subject = (scores[f"memd_imf selection={selection} model={model}", p] for p in ("paper", "subject"))
            ours = f"{formatting.percent(paper.value)} ± {formatting.percent(paper.repeat_sd)}"
            cells.append(f"{ours} / {formatting.percent(subject.value)} / *{published}*")
        lines.append(f"| `{model}` | {' | '.join(cells)} |")
    return lines


def shuffles_table(results: list[Result]) -> list[str]:
    lines = ["| Protocol | Real labels, by person | Shuffled labels: mean (range) |", "|---" * 3 + "|"]
    for result in results:
        if shuffles := result.shuffles():
            mean, low, high = map(formatting.percent, (shuffles.mean, min(shuffles.shuffled), max(shuffles.shuffled)))
            real = formatting.percent(result.balanced_accuracy())
            lines.append(f"| `{result.info.protocol}` | {real} | {mean} ({low}–{high}) |")
    return lines


def rewrite(page: Path, work_dir: Path) -> None:
    results = compare(find_runs(work_dir / "runs")).results

    def table(found: re.Match[str]) -> str:
        makers: dict[str, Callable[[list[Result]], list[str]]] = {"memd": memd_table, "shuffles": shuffles_table}
        chosen = [r for r in results if cohort_name(r) == ("msu" if found[1] in makers else found[1])]
        return "\n".join([f"<!-- table: {found[1]} -->", *makers.get(found[1], methods_table)(chosen), "<!-- end -->"])

    text = re.sub(r"<!-- table: (\S+) -->.*?<!-- end -->", table, page.read_text(encoding="utf-8"), flags=re.S)
    page.write_text(text, encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data_dir")
    parser.add_argument("--work-dir", type=Path, default=ROOT / "cache/results")
    parser.add_argument("--only", default="")
    options = parser.parse_args()
    shared = ["budget=cpu", "trainer.threads=1", f"data_dir={options.data_dir}", f"work_dir={options.work_dir}"]
    for line in COMMANDS:
        if re.search(options.only, line):
            subprocess.run([sys.executable, "-m", "neurofold", "train", "-m", *line.split(), *shared], check=True)
    rewrite(ROOT / "docs/results.md", options.work_dir)


if __name__ == "__main__":
    main()
