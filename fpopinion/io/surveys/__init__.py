"""Reading survey files as people really save them."""
