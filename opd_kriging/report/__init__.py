"""One HTML file that a client or a regulator can read. It only arranges what others compute."""

from .writing import write_report

__all__ = ["write_report"]
