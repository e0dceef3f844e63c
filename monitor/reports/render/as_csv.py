"""One table of a report as CSV. Text is escaped so that no spreadsheet runs it as a formula."""

import pandas as pd

from monitor.core.text import escape_formula
from monitor.reports.model import Report
from monitor.reports.render.dataframes import to_frame
from monitor.reports.sections import data_table


def render(report: Report, rows: str) -> str:
    frame = to_frame(data_table(report, rows))
    for column in frame.columns:
        if isinstance(frame[column].dtype, pd.StringDtype):
            frame[column] = frame[column].map(escape_formula, na_action="ignore")
    return frame.to_csv(index=False, date_format="%Y-%m-%dT%H:%M:%SZ", lineterminator="\n")
