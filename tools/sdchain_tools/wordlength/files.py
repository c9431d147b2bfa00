"""The files that an exploration writes."""

FILES = DESIGN, SUMMARY, REPORT, TABLE = (
    "design.json",
    "explore.json",
    "report.html",
    "candidates.csv",
)
