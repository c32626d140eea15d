"""Runs the programs on real processes, and measures their times on a real clock.

Rank 0 is the observer. Each other rank holds some nodes, and runs them with the interpreters, links and event
queue of `simulated`, but no event runs before the real clock has reached it. A message crosses by MPI at
once, with the time at which its link would deliver it, and arrives then or on receipt, whichever is later.
The receiving rank records it. Ranks send their records to the observer in batches, and never wait for it
unless they get too far ahead.
"""
