"""From a config to everything that decides a run's bits. Nothing here depends on the machine."""

from tlmpi.plan.planner import make_plan

__all__ = ["make_plan"]
