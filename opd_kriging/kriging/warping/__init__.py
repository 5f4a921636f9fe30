"""The warp of log Y: learning one, the family around it, and averaging Y under it."""
