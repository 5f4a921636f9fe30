"""Speed and coverage against other libraries. Run with `make bench`."""
