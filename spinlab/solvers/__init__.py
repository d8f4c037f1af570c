"""One method a file, each a generator of states. The driver owns stopping and history."""
