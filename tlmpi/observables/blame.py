"""Telling an exception in the user's code from one in ours."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

_MARK = "tlmpi: this happened "


@contextmanager
def blaming(where: str) -> Iterator[None]:
    """The exception goes on as it is, with a note. One that would end Python becomes an error."""
    try:
        try:
            yield
        except SystemExit as leaving:
            raise RuntimeError("an observable may not exit") from leaving
    except Exception as error:
        error.add_note(f"{_MARK}{where}. Any checkpoints are kept.")
        raise


def users_traceback(error: BaseException) -> str | None:
    """The traceback from where the user's code was called, or None if that is not to blame."""
    if not any(note.startswith(_MARK) for note in getattr(error, "__notes__", ())):
        return None
    frames = theirs = error.__traceback__
    while frames is not None:
        if frames.tb_frame.f_globals.get("__package__") == __package__:
            theirs = frames.tb_next or frames
        frames = frames.tb_next
    return "".join(traceback.format_exception(type(error), error, theirs))
