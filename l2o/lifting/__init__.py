"""Raising the bound on a congested network, by lift-and-project cuts in the master.

Where a plant's least output is more than its lines can carry away, the master runs it for a share
of the time, and so escapes what being on or off would really cost. Each cut says what the rest of
one hour must do, whichever it is.
"""
