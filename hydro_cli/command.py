"""What every command does with a flag that is given twice, and with Ctrl-C."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from typer.core import TyperCommand, TyperOption

from hydro.errors import is_ctrl_c, warn

#: The parameters in which commands take the names of their outputs.
_OUTPUTS = ("out", "limits", "plot")


class CommandInterrupted(Exception):
    """Ctrl-C, with what was kept. typer would swallow a KeyboardInterrupt without a word."""


class _FileStamp(NamedTuple):
    """What changes when a file is replaced."""

    inode: int
    modified_ns: int


class Command(TyperCommand):
    """The class of every `hydro` command. typer calls `parse_args`, and then `invoke`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """The last value of a flag counts. Warn, since the user may have meant a list."""
        if not ctx.resilient_parsing:  # which is set while a shell completes the line
            # A trial parse, of a copy because parsing consumes the list, tells which flags occur.
            _values, _leftover, given_flags = self.make_parser(ctx).parse_args(args=list(args))
            for flag in dict.fromkeys(given_flags):  # each once, in their order
                if isinstance(flag, TyperOption) and not (flag.multiple or flag.is_flag):
                    warn_of_repeats(flag.opts[0], _values_given(flag, args))
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        """Run the command, and turn Ctrl-C into a `CommandInterrupted`, which `main` prints.

        Its message has the notes that the command added to the exception, as by `if_interrupted`,
        and then a sentence on each output file. An output that is a folder gets none.
        """
        outputs = [Path(ctx.params[name]) for name in _OUTPUTS if ctx.params.get(name)]
        before = {path: _stamp(path) for path in outputs}
        try:
            return super().invoke(ctx)
        except BaseException as error:
            if not is_ctrl_c(error):
                raise
            sentences = list(getattr(error, "__notes__", ()))
            for path in outputs:
                if not path.is_dir():
                    sentences.append(_describe_output(path, before[path]))
            raise CommandInterrupted(" ".join(sentences) or "No file was written.") from error


@contextmanager
def if_interrupted(note: str) -> Iterator[None]:
    """Add a sentence to what the command says after Ctrl-C."""
    try:
        yield
    except BaseException as error:
        if is_ctrl_c(error):
            error.add_note(note)
        raise


def warn_of_repeats(name: str, values: Sequence[Any]) -> None:
    """Warn if the flag `name` was given with different values."""
    if len(set(values)) > 1:
        warn(f"{name} is given more than once. Only the last value counts: {values[-1]}.")


def _values_given(flag: TyperOption, args: list[str]) -> list[str]:
    """Each value of the flag, written as `--flag value` or `--flag=value`."""
    values = []
    for word, next_word in pairwise([*args, ""]):
        name, equals, attached = word.partition("=")
        if name in flag.opts:
            values.append(attached if equals else next_word)
    return values


def _stamp(path: Path) -> _FileStamp | None:
    """The file's present stamp, or None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return _FileStamp(status.st_ino, status.st_mtime_ns)


def _describe_output(path: Path, before: _FileStamp | None) -> str:
    """A sentence on what became of an output that had this stamp before the command.

    Files are written atomically, so one that has changed is complete.
    """
    after = _stamp(path)
    if after is None:
        return f"{path} was not written."
    return f"{path} is unchanged." if after == before else f"{path} is complete."
