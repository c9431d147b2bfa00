"""The entry point, which also answers for a dependency that cannot be imported."""

from .faults import exit_on_fault
from .signals import end_on_signals


def main() -> None:
    end_on_signals()
    try:
        from . import cli
    except Exception as error:
        exit_on_fault(error)
    cli.main()


if __name__ == "__main__":
    main()
