"""`safecheck example`."""

import tomllib
from pathlib import Path

import click

from safecheck.cli.terminal import say, tell
from safecheck.errors import InputError

_SUFFIX = ".safe.toml"


@click.command("example")
@click.argument("name", default="spring")
@click.option("--list", "listing", is_flag=True, help="List the examples.")
@click.option("--print", "only_print", is_flag=True, help="Print the model and save nothing.")
def command(name: str, listing: bool, only_print: bool) -> None:
    """Print an example model and save it in this folder.

    The file is NAME.safe.toml, and NAME is spring unless given. An existing file is never replaced.
    """
    examples = _examples()
    if listing:
        for known, text in examples.items():
            data = tomllib.loads(text)
            summary = data.get("description", data.get("name", "")).strip().partition("\n")[0]
            say(f"{known:<{max(map(len, examples))}}  {summary}")
        return
    name = name.removesuffix(_SUFFIX)
    if name not in examples:
        raise InputError(f"there is no example named {name!r}. Choose from: {', '.join(examples)}.")
    say(examples[name].rstrip("\n"))
    if not only_print:
        _save(Path(name + _SUFFIX), examples[name])
        if others := ", ".join(known for known in examples if known != name):
            tell(f"Other examples, for 'safecheck example NAME': {others}")


def _examples() -> dict[str, str]:
    package = Path(__file__).parents[1]
    folder = package / "examples" if (package / "examples").is_dir() else package.parent / "examples"  # Or a checkout.
    return {path.name.removesuffix(_SUFFIX): path.read_text("utf-8") for path in sorted(folder.glob(f"*{_SUFFIX}"))}


def _save(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:  # Only exclusive creation can never replace a file.
            file.write(text)
        tell(f"\nSaved {path}. Next: safecheck check {path}")
    except FileExistsError:
        tell(f"\n{path} is already here, and was left as it is. Next: safecheck check {path}")
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}. Use another folder, or --print.") from None
