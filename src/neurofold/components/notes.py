"""What a user must know about how their code is watched."""

from neurofold.components.hashing import changed_in_memory
from neurofold.components.imports import is_importable
from neurofold.components.isolation import PrivateState
from neurofold.components.reach import Reach
from neurofold.notes import Note


def code_notes(targets: list[str], rerun: int) -> list[Note]:
    """None for code that is all from our foundations. Raises if a model that the code refers to cannot be copied."""
    reach = Reach.of(targets)
    if not reach.code:
        return []
    notes = [
        Note(
            "Changing your code, or a variable that it uses, starts a new run. Files, downloads and environment "
            f"variables that it reads are not watched: after changing one, add rerun={rerun + 1}."
        )
    ]
    if shared := PrivateState(reach).shared:
        names = ", ".join(map(str, shared))
        notes.append(
            Note.warning(
                f"{names} cannot be copied, so all folds share it. No model may learn from it."
            )
        )
    changed = [
        name
        for target in filter(is_importable, targets)
        for name in changed_in_memory(Reach.of([target]))
    ]
    if changed:
        names = ", ".join(dict.fromkeys(changed))
        notes.append(
            Note(
                f"{names} is not what its file says, and is used as it is in memory. After an edit, reload the module."
            )
        )
    return notes
