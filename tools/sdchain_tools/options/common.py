"""The most common arguments and flags, and helpers for the files that they name."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from sdchain import Design, InputError, Spec, load_design, load_spec
from sdchain.system.files import check_destination

SpecPath = Annotated[Path, typer.Argument(metavar="SPEC", help="Spec file (TOML).")]
DesignPath = Annotated[Path, typer.Argument(metavar="DESIGN", help="Design file (JSON).")]
OutputDir = Annotated[
    Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the results.")
]
OutputDesign = Annotated[
    Path, typer.Option("--output", "-o", metavar="DESIGN", help="Design file to write.")
]
Force = Annotated[
    bool,
    typer.Option("--force", help="Overwrite files that sdchain did not write, including inputs."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Workers = Annotated[
    int | None,
    typer.Option(
        min=1, max=1024, metavar="N", help="Number of worker threads.", show_default="all cores"
    ),
]
MaxEvm = Annotated[
    float | None,
    typer.Option(metavar="PERCENT", help="Maximum EVM, checked at every SNR in the spec."),
]
MinAclr = Annotated[
    float | None,
    typer.Option(metavar="DB", help="Minimum radiated ACLR. Needs an OFDM link."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the trials on this Dask scheduler.")
]


@contextmanager
def prefix_errors(path: Path) -> Iterator[None]:
    """Put `path` in front of the message of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load_fixed_design(path: Path) -> Design:
    """Load a design, and raise an `InputError` if it has no fixed-point form."""
    design = load_design(path)
    with prefix_errors(path):
        design.require_fixed()
    return design


def load_link_spec(path: Path) -> Spec:
    """Load a spec, and raise an `InputError` if it has no `[link]` table."""
    spec = load_spec(path)
    with prefix_errors(path):
        spec.require_link()
    return spec


def check_design_destination(path: Path, *, inputs: Iterable[Path], force: bool) -> None:
    """Refuse to overwrite anything but an unedited design file from sdchain, unless forced."""

    def is_unedited(existing: Path) -> bool:
        try:
            design = load_design(existing)
        except InputError:
            return False
        texts = design.to_json(existing.resolve().parent), design.to_json()
        return existing.read_bytes() in (text.encode() for text in texts)

    check_destination(path, inputs=inputs, force=force, ours=is_unedited)
