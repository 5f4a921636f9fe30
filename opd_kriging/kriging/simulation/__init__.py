"""Joint draws of the field given the data: exact at few sites, and in linear time at many."""
