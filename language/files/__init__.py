"""Read files as people save them, and write them without losing anything."""
