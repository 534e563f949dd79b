"""The import path that earlier releases document for `ropex.driver.method`."""

from ropex.driver.method import Method, Plan, Request, Run

__all__ = ["Method", "Plan", "Request", "Run"]
