"""Makes the channels of a file the users of a design, so that one design serves them all."""

from sdchain.filters.channels import ChannelTarget
from sdchain.records.spec import Spec
from sdchain.system.limits import MAX_USERS

from .table import load_table


def aim_at_file(spec: Spec) -> Spec:
    """If the spec has method "users" and lists no users, take them from its channel file.

    From a large file, a sample of `MAX_USERS` channels is taken.
    """
    target = spec.design
    if target.method != "users" or target.users or (table := load_table(spec)) is None:
        return spec
    users = (table.values[row] / table.groups**0.5 for row in table.sample_rows(MAX_USERS))
    return spec.replace(design=ChannelTarget.of(spec, users))
