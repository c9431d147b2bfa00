"""One design for all the channels of a file."""

from sdchain.filters.channels import ChannelTarget
from sdchain.records.spec import Spec
from sdchain.system.limits import MAX_USERS

from .table import load_table


def aim_at_file(spec: Spec) -> Spec:
    """The spec whose `users` are its file's channels, if it has a file and lists no users.

    Of a large file, a sample of as many channels as a design can have users is taken.
    """
    target = spec.design
    if target.method != "users" or target.users or (table := load_table(spec)) is None:
        return spec
    users = (table.values[row] / table.groups**0.5 for row in table.spread_over(MAX_USERS))
    return spec.replace(design=ChannelTarget.of(spec, users))
