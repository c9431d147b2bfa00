"""The entry point. It imports the command line late, so that a broken dependency gives status 3."""

from .internal_errors import exit_on_internal_error
from .signals import end_on_signals


def main() -> None:
    end_on_signals()
    try:
        from . import cli
    except Exception as error:
        exit_on_internal_error(error)
    cli.main()


if __name__ == "__main__":
    main()
