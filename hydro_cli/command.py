"""What every command does with a flag that is given twice, and with Ctrl-C."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from typer.core import TyperCommand, TyperOption

from hydro.errors import is_ctrl_c, warn

#: The parameters in which commands take the names of their outputs.
_OUTPUTS = ("out", "limits", "plot")


class CommandInterrupted(Exception):
    """Ctrl-C, with what was kept. typer would swallow a KeyboardInterrupt without a word."""


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """The last value of a flag counts. Warn, since the user may have meant a list."""
        if not ctx.resilient_parsing:  # which is set while a shell completes the line
            _, _, given = self.make_parser(ctx).parse_args(args=list(args))
            for flag in dict.fromkeys(given):
                if isinstance(flag, TyperOption) and not (flag.multiple or flag.is_flag):
                    warn_of_repeats(flag.opts[0], _values(flag, args))
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        """After Ctrl-C, say which outputs were written, and add the command's own notes."""
        outputs = [Path(name) for key in _OUTPUTS if (name := ctx.params.get(key))]
        before = {path: _version(path) for path in outputs}
        try:
            return super().invoke(ctx)
        except BaseException as error:
            if not is_ctrl_c(error):
                raise
            sentences = list(getattr(error, "__notes__", ()))
            sentences += [_fate(path, before[path]) for path in outputs if not path.is_dir()]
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
    if len(set(values)) > 1:
        warn(f"{name} is given more than once. Only the last value counts: {values[-1]}.")


def _values(flag: TyperOption, args: list[str]) -> list[str]:
    """Each value of the flag, written as `--flag value` or `--flag=value`."""
    values = []
    for word, following in zip(args, [*args[1:], ""], strict=True):
        name, equals, attached = word.partition("=")
        if name in flag.opts:
            values.append(attached if equals else following)
    return values


def _version(path: Path) -> tuple[int, int] | None:
    """What changes when a file is replaced, or None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _fate(path: Path, before: tuple[int, int] | None) -> str:
    """Files are written atomically, so one that has changed is complete."""
    after = _version(path)
    if after is None:
        return f"{path} was not written."
    return f"{path} is unchanged." if after == before else f"{path} is complete."
