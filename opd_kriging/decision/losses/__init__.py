"""The losses, minimax over many points, and the loss to expect after more samples."""
