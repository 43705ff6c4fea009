"""Reading plant logs as people save them."""
