"""The clock, atomic files, child processes and worker pools."""
