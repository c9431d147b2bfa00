"""The entry point, which also answers for a dependency that cannot be imported."""

from .faults import exit_on_fault


def main() -> None:
    try:
        from . import cli
    except Exception as error:
        exit_on_fault(error)
    cli.main()


if __name__ == "__main__":
    main()
