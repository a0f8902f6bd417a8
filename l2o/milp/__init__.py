"""Linear and mixed-integer programmes for HiGHS, and the worker that keeps their deadlines."""
