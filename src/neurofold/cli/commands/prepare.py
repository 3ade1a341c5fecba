"""usage: neurofold prepare [-m] [key=value ...]

Write the HDF5 store of an experiment below work_dir/cache, unless it is there and up to date.
It takes the keys of `train`. With a launcher, each experiment is prepared by a job that needs no
GPU.
"""

from collections.abc import Sequence

from neurofold.cli.arguments import parse

LISTS_CHOICES = True


def run(arguments: Sequence[str]) -> int:
    """Prepare each job's store, and say what it holds and where it is."""
    line = parse(arguments)

    from neurofold.cli.sweep import jobs_to_run

    sweep = jobs_to_run(line)
    if not sweep:
        return 0

    from neurofold.launch.running import launch_preparation
    from neurofold.prep.build import prepare
    from neurofold.report.announce import announce_data, announcing_once
    from neurofold.system.terminal import say
    from neurofold.training.building import example_kind

    launch_preparation(line, sweep)
    with announcing_once():
        for job, _ in sweep:
            store = prepare(job.settings, example_kind(job.settings))
            announce_data(store.info)
            table = store.table
            counts = table["label"].value_counts()
            by_class = " + ".join(f"{counts[name]} {name}" for name in store.info.classes)
            shape = " x ".join(str(size) for size in store.shape)
            n_people = table["subject"].nunique()
            say(f"{len(table)} examples ({by_class}) of {shape} from {n_people} people:")
            say(str(store.path))
    return 0
