"""What the user must know about the data before trusting a score."""

from collections import defaultdict

from neurofold.prep.store import StoreInfo
from neurofold.storage.runs import RunInfo
from neurofold.system.terminal import say, tell, warn

_NAMES_SHOWN = 12
_FINDINGS_IN_WORDS = {
    "amplitude": "have an unusual amplitude",
    "bad_channel": "have a bad or copied channel",
    "clipped": "are clipped",
    "duplicate": "have a duplicate",
    "flat_channel": "have a flat channel",
    "mains": "were recorded with strong mains hum",
    "shared_stretch": "share a stretch of signal with another",
    "unfamiliar": "are unlike the training recordings",
}


def announce_data(info: RunInfo | StoreInfo) -> None:
    if info.synthetic:
        say(
            "SYNTHETIC demo cohort: its scores say nothing about patients. Set data_dir for real data.",
            "yellow",
        )
    for recording, reason in info.excluded.items():
        warn(f"{recording} is left out: {reason}")
    named = defaultdict(list)
    for finding in info.findings:
        if finding["recording"] not in info.excluded:
            named[finding["kind"]].append(finding["recording"])
    for kind, recordings in named.items():
        names = list(dict.fromkeys(recordings))
        more = f" and {len(names) - _NAMES_SHOWN} more" if len(names) > _NAMES_SHOWN else ""
        flaw = _FINDINGS_IN_WORDS.get(kind, f"have the finding {kind}")
        say(f"These recordings {flaw}, and are kept: {', '.join(names[:_NAMES_SHOWN])}{more}.")
    for note in info.notes:
        tell(note)
