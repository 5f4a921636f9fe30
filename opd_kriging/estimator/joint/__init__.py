"""What depends on many sites at once: draws, blocks, and the effect of new samples."""
