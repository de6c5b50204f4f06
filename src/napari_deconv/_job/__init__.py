"""The one road from an image and a PSF to a result: check, choose, lay out tiles, run, report."""

from .job import checked_job
from .planned import Plan, Result
from .report import Report

__all__ = ["Plan", "Report", "Result", "checked_job"]
