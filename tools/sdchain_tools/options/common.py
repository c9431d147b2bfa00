"""Arguments and flags that several commands share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from sdchain import Design, InputError, load_design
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
    bool, typer.Option("--force", help="Replace files that sdchain did not write, inputs too.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Workers = Annotated[
    int | None,
    typer.Option(min=1, max=1024, metavar="N", help="Threads to use.", show_default="all cores"),
]
MaxEvm = Annotated[
    float | None,
    typer.Option(metavar="PERCENT", help="Require an EVM within this at every SNR of the spec."),
]
MinAclr = Annotated[
    float | None,
    typer.Option(metavar="DB", help="Require a radiated ACLR of at least this. Needs OFDM."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the trials on this Dask scheduler.")
]


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the name of the file at fault in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load_fixed_design(path: Path) -> Design:
    """Load a design that must have a fixed-point form, naming the file if it has none."""
    design = load_design(path)
    with naming(path):
        design.require_fixed()
    return design


def check_design_destination(path: Path, *, inputs: Iterable[Path], force: bool) -> None:
    """Let a design replace only a design file that is just as sdchain wrote it."""

    def ours(existing: Path) -> bool:
        try:
            design = load_design(existing)
        except InputError:
            return False
        texts = design.to_json(existing.resolve().parent), design.to_json()
        return existing.read_bytes() in (text.encode() for text in texts)

    check_destination(path, inputs=inputs, force=force, ours=ours)
