"""Which channels a method that looks at the top of the head should take."""

from neurofold.io.channels import canonical_channel

_MOST_CENTRAL_FIRST = ("Cz", "C3", "C4", "CPz", "FCz", "Pz", "Fz")


def central_channels(present: tuple[str, ...], count: int, asked: list[str] | None) -> list[int]:
    """Positions of the channels asked for or, by default, of the `count` most central ones."""
    if not asked:
        ranked = [name for name in _MOST_CENTRAL_FIRST if name in present]
        return [present.index(name) for name in list(dict.fromkeys([*ranked, *present]))[:count]]
    names = [canonical_channel(name) for name in asked]
    known = [
        canonical_channel(name) for name in present
    ]  # an older run may spell a bipolar pair otherwise
    if len(names) > count or not set(names) <= set(known):
        raise ValueError(
            f"it takes up to {count} of the channels {', '.join(present)}, not {', '.join(asked)}"
        )
    return [known.index(name) for name in names]
