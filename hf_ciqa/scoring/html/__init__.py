"""The report and the gMAD page."""
