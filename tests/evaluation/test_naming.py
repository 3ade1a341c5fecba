from types import SimpleNamespace

from neurofold.evaluation.naming import result_name


def names(*titles):
    infos = [SimpleNamespace(title=title, protocol="subject", budget="cpu") for title in titles]
    group = [SimpleNamespace(info=info, runs=[None]) for info in infos]
    return [result_name(result, group) for result in group]


def test_a_run_is_named_by_the_keys_that_differ_within_the_comparison():
    shared = "model=lda signal.split_channels=true"
    assert names(f"scalogram_lenet {shared}", f"spectrogram_lenet {shared}") == [
        "scalogram_lenet",
        "spectrogram_lenet",
    ]
    assert names(
        "baseline model=lda signal.reference='A 1'", "baseline model=svm signal.reference='A 1'"
    ) == [
        "baseline model=lda",
        "baseline model=svm",
    ]


def test_a_lone_run_still_names_its_model():
    assert names("baseline model=MyNet training.epochs=3") == ["baseline model=MyNet"]
