"""What to dig out, so that each unit's mean meets its goal."""

from .plan import CleanupPlan, plan_cleanup

__all__ = ["CleanupPlan", "plan_cleanup"]
