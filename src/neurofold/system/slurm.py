"""What Slurm's environment variables say about this process."""

import os
from dataclasses import dataclass
from pathlib import Path

# These say how to reach Slurm. The other SLURM_ variables describe the job that we are in.
_CLIENT_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")


@dataclass(frozen=True)
class Step:
    """Several copies of one command, started together by `srun`."""

    name: str  # the same in all copies, and new after a requeue
    tasks: int
    rank: int
    rank_on_node: int | None


def current_step() -> Step | None:
    """The step that this process is one of several tasks of, if any."""
    tasks = int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))
    if tasks == 1 or _is_in_interactive_shell():
        return None
    name = "-".join(
        os.environ.get(f"SLURM_{key}", "0") for key in ("JOB_ID", "STEP_ID", "RESTART_COUNT")
    )
    on_node = os.environ.get("SLURM_LOCALID")
    return Step(
        name, tasks, int(os.environ.get("SLURM_PROCID", 0)), int(on_node) if on_node else None
    )


def job_variables() -> list[str]:
    """The variables of the Slurm job that we are in. A job submitted from here must not inherit them."""
    if "SLURM_JOB_ID" not in os.environ:
        return []
    return [
        name for name in os.environ if name.startswith("SLURM_") and name not in _CLIENT_VARIABLES
    ]


def _is_in_interactive_shell() -> bool:
    """A command typed into `srun -n4 --pty bash` is told of four tasks, yet it runs once."""
    task = os.environ.get("SLURM_TASK_PID")
    if "SLURM_PTY_PORT" not in os.environ or task == str(os.getpid()):
        return False
    # The tasks of a second `srun`, typed into that shell, inherit the variable but have no terminal.
    try:
        return Path(f"/proc/{task}/fd/0").readlink().is_relative_to("/dev/pts")
    except OSError:
        return True
