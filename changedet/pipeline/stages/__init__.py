"""The passes of ``detect`` over the tiles, and the scratch files between them."""
