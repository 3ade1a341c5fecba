"""Hydra's own keys. Each works as Hydra's manual says, or is refused with the key to use. None is ignored."""

from collections.abc import Sequence
from typing import Any

from omegaconf import DictConfig, OmegaConf

from neurofold.config.experiment import flatten
from neurofold.errors import NeurofoldError
from neurofold.launch.overrides import key_of

_LAUNCHER_GROUP = "hydra/launcher"
_CHOICE_OF_LAUNCHER = {"local": "basic", "parallel": "joblib", "slurm": "neurofold_slurm"}
_LAUNCHER_OF_CLASS = {
    "BasicLauncher": "local",
    "JoblibLauncher": "parallel",
    "SlurmLauncher": "slurm",
}
_LAUNCHERS = "Use launcher=local, launcher=parallel or launcher=slurm."

_HONOURED = ("launcher", "sweeper.params", "mode", "searchpath", "job.name")
_FILLED_IN_BY_HYDRA = ("runtime", "overrides", "job.override_dirname", "job.config_name")
_QUIET_LOGGING = ("none", "disabled")  # true of every run: Python's logging is not used

_FOLDERS = "Runs go below work_dir=DIR, each in a folder named after its settings, so that a command can resume."
_LOGGING = "Messages go to the terminal, so redirect them to keep them. Launched jobs have logs in cache/launches/."
_VARIABLES = "Export the variable in your shell, and every job inherits it. Slurm jobs also run hydra.launcher.setup."
_REMEDIES = {
    "run": _FOLDERS,
    "sweep": _FOLDERS,
    "output": _FOLDERS,
    "output_subdir": "Every run folder below work_dir=DIR has its settings in config.yaml.",
    "job.chdir": _FOLDERS,
    "job.config": _FOLDERS,
    "job.env_set": _VARIABLES,
    "job.env_copy": _VARIABLES,
    "sweeper.max_batch_size": "launcher.jobs=N limits how many jobs run at once.",
    "sweeper": (
        "A search across runs would choose by the test people's scores. "
        "Search inside the training people with tune, as in '+tune.C=[0.1,1,10]', or list values with -m."
    ),
    "launcher": f"It is a key of another launcher. {_LAUNCHERS}",
    "callbacks": "For Lightning's callbacks, use training.callbacks.",
    "verbose": _LOGGING,
    "job_logging": _LOGGING,
    "hydra_logging": _LOGGING,
}


def refusal(key: str) -> str:
    """Why a key or group of Hydra's, such as hydra.run.dir, is not taken, and what to use."""
    inner = key.replace("/", ".").removeprefix("hydra.")
    remedies = (remedy for start, remedy in _REMEDIES.items() if _is_below(inner, [start]))
    return f"{key} is not supported. {next(remedies, 'Leave it out; --cfg job lists the keys that are.')}"


def check_typed_keys(overrides: Sequence[str]) -> None:
    """Refuse what would fail inside Hydra, with a message about a plugin that would not help."""
    for text in overrides:
        key, value = key_of(text), text.partition("=")[2]
        if key == "hydra/callbacks" or (key == "hydra/sweeper" and value != "basic"):
            raise NeurofoldError(refusal(key))


def check_composed_keys(config: DictConfig, defaults: DictConfig) -> None:
    """Refuse each value under `hydra` that is not honoured, whether it was typed or stands in a file."""
    choices = config.hydra.runtime.choices
    quiet = [
        name
        for name in ("job_logging", "hydra_logging")
        if choices[f"hydra/{name}"] in _QUIET_LOGGING
    ]
    given, expected = _flat(config.hydra), _flat(defaults.hydra)
    for key in given | expected:
        if given.get(key) != expected.get(key) and not _is_below(
            key, [*_HONOURED, *_FILLED_IN_BY_HYDRA, *quiet]
        ):
            raise NeurofoldError(refusal(f"hydra.{key}"))
    launcher = config.hydra.launcher
    if config.launcher.name == "local" and len(launcher) > 1:
        raise NeurofoldError(refusal(f"hydra.launcher.{list(launcher)[-1]}"))
    if (
        launcher.get("backend") not in (None, "loky")
        or launcher.get("prefer") == "threads"
        or launcher.get("require")
    ):
        raise NeurofoldError(
            "Jobs are processes. Leave hydra.launcher.backend, .prefer and .require out."
        )


def as_meant(override: str) -> str:
    """The override, or the one that does here what its author expects."""
    if override == f"{_LAUNCHER_GROUP}=submitit_slurm":
        return f"{_LAUNCHER_GROUP}={_CHOICE_OF_LAUNCHER['slurm']}"  # the same launcher, set to requeue its jobs
    if override.startswith("hydra.sweeper.params"):
        return f"++{override}"
    return override


def launcher_agreement(config: DictConfig, overrides: Sequence[str]) -> list[str]:
    """The overrides that make `launcher` and `hydra/launcher` say the same. Either may be used to choose."""
    ours, plugin = config.launcher.name, config.hydra.launcher._target_.rpartition(".")[2]
    if ours not in _CHOICE_OF_LAUNCHER:
        raise NeurofoldError(f"There is no launcher {ours!r}. {_LAUNCHERS}")
    hydras, chosen = _LAUNCHER_OF_CLASS.get(plugin), config.hydra.runtime.choices[_LAUNCHER_GROUP]
    if hydras == ours:
        return []
    typed = set(map(key_of, overrides))
    ours_is_typed, hydras_is_typed = (
        bool(typed & {"launcher", "launcher.name"}),
        _LAUNCHER_GROUP in typed,
    )
    if not hydras_is_typed and (ours_is_typed or hydras == "local"):
        return [f"{_LAUNCHER_GROUP}={_CHOICE_OF_LAUNCHER[ours]}"]
    if hydras is None:
        raise NeurofoldError(f"{_LAUNCHER_GROUP}={chosen} is not supported. {_LAUNCHERS}")
    if ours_is_typed:
        raise NeurofoldError(
            f"launcher={ours} and {_LAUNCHER_GROUP}= name different launchers. Give one of them."
        )
    return [f"launcher.name={hydras}"]


def explain_missing_plugin(overrides: Sequence[str], message: str) -> str | None:
    """What to say if Hydra's `message` is about a launcher or a sweeper that it cannot find."""
    if "hydra/sweeper" in message:
        return refusal("hydra/sweeper")
    for plugin in ("joblib", "submitit"):
        if f"{_LAUNCHER_GROUP}/{plugin}" in message:
            return f"This launcher needs a plugin: pip install hydra-{plugin}-launcher"
    for text in overrides:
        if key_of(text) == _LAUNCHER_GROUP and _LAUNCHER_GROUP in message:
            return f"{text} is not supported. {_LAUNCHERS}"
    return None


def _flat(node: DictConfig) -> dict[str, Any]:
    values: Any = OmegaConf.to_container(node, resolve=False)
    return flatten(values)


def _is_below(key: str, starts: Sequence[str]) -> bool:
    return any(key == start or key.startswith(f"{start}.") for start in starts)
