"""A study on disk: its plan, the keys of its runs, and their records."""
