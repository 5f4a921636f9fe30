"""The paper's closed forms and intervals, for W = log Y."""
