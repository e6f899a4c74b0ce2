"""A benchmark, or a study of designs, as one HTML file that works offline."""

from managed_lanes_bench.report.page import report_html

__all__ = ["report_html"]
