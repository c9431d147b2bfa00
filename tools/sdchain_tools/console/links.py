"""Prints a link's channel summary and its BER, EVM and leakage tables."""

from sdchain import Spec
from sdchain.link.results import BerResult
from sdchain_tools.reports.describe import (
    ber_table,
    channel_facts,
    evm_table,
    leakage_table,
    radio_table,
)

from .terminal import print_table, stderr, stdout, warn


def print_channel_survey(spec: Spec) -> None:
    """Print how the channels were read and how well they fit the sector, before a long run."""
    from sdchain.link.survey import survey_channels

    if spec.link and (survey := survey_channels(spec)):
        for label, value in channel_facts(survey):
            stderr.print(f"{label}: {value}")
        for warning in survey.warnings:
            warn(warning)


def print_results(result: BerResult) -> None:
    """Print the BER, the EVM and, if it was measured, the leakage."""
    print_table(*ber_table(result))
    for table in filter(None, (evm_table(result), leakage_table(result), radio_table(result))):
        stdout.print()
        print_table(*table)
