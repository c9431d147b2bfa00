"""Runs a sign-off, and writes its table, its verdict and its report."""

from collections.abc import Sequence
from typing import Any

from sdchain import Spec, sign_off
from sdchain.envelope.result import REPORT, TABLE, SignOff
from sdchain.system.files import OutputFolder, StrPath

from .reports.signoff import signoff_page


def run_signoff(
    spec: Spec,
    output: StrPath,
    *,
    inputs: Sequence[StrPath] = (),
    force: bool = False,
    **options: Any,
) -> SignOff:
    """Do what `sdchain signoff` does. `options` are those of `sign_off`.

    Finished trials are saved in `output`, so an interrupted run resumes. Files there that sdchain
    did not write, and the files in `inputs`, are replaced only with `force`.
    """
    with OutputFolder(output, inputs=inputs, force=force) as folder:
        with SignOff.FILES.replacing(folder):
            result = sign_off(spec, **{"checkpoint": folder.state, **options})
        write_signoff(result, folder)
    return result


def write_signoff(result: SignOff, folder: OutputFolder) -> None:
    folder.write(TABLE, result.to_csv())
    folder.write(REPORT, signoff_page(result))
    SignOff.FILES.write(folder, result)
