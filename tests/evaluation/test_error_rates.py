"""A short run of benchmarks/error_rates.py, in which a model is fitted in every fold."""

import importlib
import subprocess
import sys

import pytest
from support import ROOT

from neurofold.evaluation import intervals


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    module = importlib.import_module("error_rates")
    monkeypatch.setattr(module, "NEW_PEOPLE", 200)
    monkeypatch.setattr(module, "NOISE_RIVALS", ())
    return module


def noise_rates(benchmark, cohorts):
    return benchmark.error_rates([benchmark.Scenario(60, has_signal=False)], cohorts, seed=0)


@pytest.mark.slow
def test_intervals_of_fitted_models_cover_and_need_their_correction(benchmark, monkeypatch):
    corrected = noise_rates(benchmark, 50)
    assert corrected["covers balanced_accuracy"].min() >= 0.93
    assert corrected["needed"].max() > 0.8
    assert corrected[["above chance", "differ"]].max(axis=None) <= 0.06
    monkeypatch.setattr(intervals, "CROSS_VALIDATED", 1.0)
    uncorrected = noise_rates(benchmark, 50)
    assert uncorrected["covers balanced_accuracy"].min() < 0.93
    assert not benchmark.limits(uncorrected)[0].is_met


def test_the_benchmark_refuses_needlessly_wide_intervals(benchmark, monkeypatch):
    monkeypatch.setattr(intervals, "CROSS_VALIDATED", 8.0)
    missed = [
        limit.what for limit in benchmark.limits(noise_rates(benchmark, 8)) if not limit.is_met
    ]
    assert missed == ["Share of the width that the hardest case needs"]


@pytest.mark.slow
def test_the_adjusted_interval_of_fitted_models_covers_what_the_plain_score_misses(benchmark):
    rates = benchmark.adjusted_rates(
        [benchmark.Scenario(100, has_signal=False, confound="age")], 25, seed=0
    )
    assert all(limit.is_met for limit in benchmark.adjusted_limits(rates))
    assert rates["plain"].item() > 0.58
    assert rates["adjusted"].item() == pytest.approx(0.5, abs=0.03)


@pytest.mark.slow
def test_the_script_prints_all_tables_with_two_jobs():
    script = ROOT / "benchmarks" / "error_rates.py"
    command = [sys.executable, script, "--smallest", "--jobs", "2"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "2 cohorts a row in 2 processes" in result.stdout
    assert "Lowest coverage of the adjusted score" in result.stdout
    assert "Lowest coverage of any interval with groups" in result.stdout
