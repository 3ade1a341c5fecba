"""Hydra's own keys: which are honoured, and what to use in place of the others.

Each works as Hydra's manual says, or is refused. None is ignored.
"""

from collections.abc import Sequence
from typing import Any

from omegaconf import DictConfig, OmegaConf

from neurofold.config.settings import flatten
from neurofold.errors import NeurofoldError
from neurofold.launch.overrides import is_below, key_of, keys_of, quoted, value_of

LAUNCHER_GROUP = "hydra/launcher"
USE_A_LAUNCHER = "Use launcher=local, launcher=parallel or launcher=slurm."

_PLUGIN_OF_LAUNCHER = {"local": "basic", "parallel": "joblib", "slurm": "neurofold_slurm"}
_LAUNCHER_OF_CLASS = {
    "BasicLauncher": "local",
    "JoblibLauncher": "parallel",
    "SlurmLauncher": "slurm",
}

_HONOURED = ("launcher", "sweeper.params", "mode", "searchpath", "job.name")
_FILLED_IN_BY_HYDRA = ("runtime", "overrides", "job.override_dirname", "job.config_name")
_QUIET_LOGGING = ("none", "disabled")  # true of every run: Python's logging is not used

_FOLDERS = (
    "Runs go below work_dir=DIR, each in a folder named after its settings, "
    "so that a command can resume."
)
_LOGGING = (
    "Messages go to the terminal, so redirect them to keep them. "
    "Launched jobs have logs in cache/launches/."
)
_VARIABLES = (
    "Export the variable in your shell, and every job inherits it. "
    "Slurm jobs also run hydra.launcher.setup."
)
# A key under `hydra` gets the first remedy that is listed for it or for a key above it.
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
        "A search across runs would choose by the test people's scores. Search inside the "
        "training people with tune, as in '+tune.C=[0.1,1,10]', or list values with -m."
    ),
    "launcher": f"It is a key of another launcher. {USE_A_LAUNCHER}",
    "callbacks": "For Lightning's callbacks, use training.callbacks.",
    "verbose": _LOGGING,
    "job_logging": _LOGGING,
    "hydra_logging": _LOGGING,
}


def adapt_override(override: str) -> str:
    """Return the override that does here what the author of this one expects.

    A sweeper or a callback is refused before Hydra asks for a plugin that would not help.
    """
    key = key_of(override)
    if key == "hydra/callbacks" or (key == "hydra/sweeper" and value_of(override) != "basic"):
        raise NeurofoldError(refusal(key))
    if override == "hydra/launcher=submitit_slurm":
        return "hydra/launcher=neurofold_slurm"  # the same launcher, set to requeue its jobs
    if override.startswith("hydra.sweeper.params"):
        return f"++{override}"
    value = value_of(override)
    if key.startswith("tune.") and "interval(" in value and value[0] not in "'\"[{":
        # Hydra would sweep over the range. As text, it reaches the folds, and may replace a file's.
        prefix = "++" if override.startswith("+") else ""
        return f"{prefix}{key}={quoted(value)}"
    return override


def reconcile_launchers(config: DictConfig, overrides: Sequence[str]) -> list[str]:
    """Return the further overrides that make `launcher` and `hydra/launcher` agree.

    Either may choose the launcher. One that was typed wins over one that stands in a file.
    """
    ours = config.launcher.name
    if ours not in _PLUGIN_OF_LAUNCHER:
        raise NeurofoldError(f"There is no launcher {ours!r}. {USE_A_LAUNCHER}")
    plugin_class = config.hydra.launcher._target_.rpartition(".")[2]
    hydras = _LAUNCHER_OF_CLASS.get(plugin_class)
    if hydras == ours:
        return []

    typed_keys = keys_of(overrides)
    ours_is_typed = "launcher" in typed_keys or "launcher.name" in typed_keys
    if LAUNCHER_GROUP not in typed_keys and (ours_is_typed or hydras == "local"):
        return [f"hydra/launcher={_PLUGIN_OF_LAUNCHER[ours]}"]
    if hydras is None:
        plugin = config.hydra.runtime.choices[LAUNCHER_GROUP]
        raise NeurofoldError(f"hydra/launcher={plugin} is not supported. {USE_A_LAUNCHER}")
    if ours_is_typed:
        raise NeurofoldError(
            f"launcher={ours} and hydra/launcher= name different launchers. Give one of them."
        )
    return [f"launcher.name={hydras}"]


def check_hydra_keys(config: DictConfig, defaults: DictConfig) -> None:
    """Refuse each value under `hydra` that is not honoured, whether typed or from a file."""
    may_differ = [*_HONOURED, *_FILLED_IN_BY_HYDRA]
    for group in ("job_logging", "hydra_logging"):
        if config.hydra.runtime.choices[f"hydra/{group}"] in _QUIET_LOGGING:
            may_differ.append(group)
    given = _hydra_values(config)
    expected = _hydra_values(defaults)
    for key in given | expected:
        if given.get(key) != expected.get(key) and not is_below(key, *may_differ):
            raise NeurofoldError(refusal(f"hydra.{key}"))

    plugin = config.hydra.launcher
    if config.launcher.name == "local" and len(plugin) > 1:  # it has only a `_target_`
        raise NeurofoldError(refusal(f"hydra.launcher.{list(plugin)[-1]}"))
    has_other_backend = plugin.get("backend") not in (None, "loky")
    if has_other_backend or plugin.get("prefer") == "threads" or plugin.get("require"):
        raise NeurofoldError(
            "Jobs are processes. Leave hydra.launcher.backend, .prefer and .require out."
        )


def refusal(key: str) -> str:
    """Return the message for a key or group that is not honoured, such as `hydra.run.dir`."""
    inner_key = key.replace("/", ".").removeprefix("hydra.")
    for parent, remedy in _REMEDIES.items():
        if is_below(inner_key, parent):
            return f"{key} is not supported. {remedy}"
    return f"{key} is not supported. Leave it out; --cfg job lists the keys that are."


def is_hydra_key(key: str) -> bool:
    """Return whether this is a key or a group of Hydra's own."""
    return key.startswith(("hydra.", "hydra/"))


def _hydra_values(config: DictConfig) -> dict[str, Any]:
    """Return the unresolved values under `hydra`, by dotted key."""
    values: Any = OmegaConf.to_container(config.hydra)
    return flatten(values)
