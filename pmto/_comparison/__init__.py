"""Several methods and seeds on one problem, scored alike."""
