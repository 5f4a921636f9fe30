"""Decisions when W = h(log Y) is normal for a broken line h, so Y is log-normal piece by piece."""
