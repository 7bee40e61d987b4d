"""Self-contained HTML reports, and their figures for Python. Results are drawn here, and none is computed."""

from sysid_mpc.report.plotting import plot
from sysid_mpc.report.reports import (
    controller_report,
    data_report,
    index_report,
    model_report,
    monitor_report,
    step_test_report,
    study_report,
)
from sysid_mpc.report.views import IndexEntry, LoopView, ModelView, StudyView
from sysid_mpc.report.writing import write_report

__all__ = [
    "IndexEntry",
    "LoopView",
    "ModelView",
    "StudyView",
    "controller_report",
    "data_report",
    "index_report",
    "model_report",
    "monitor_report",
    "plot",
    "step_test_report",
    "study_report",
    "write_report",
]
