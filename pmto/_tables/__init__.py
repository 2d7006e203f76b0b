"""Tables in and out: one reader for results and for tasks, and one writer."""
