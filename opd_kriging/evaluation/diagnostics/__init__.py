"""`diagnose`: what the leave-one-out errors of a fitted model show."""
