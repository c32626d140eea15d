"""Runs one method on one instance. `simulate` starts an engine, and returns an `Outcome`.

    choice                                         whether arrays match SimPy bit for bit
       ↓
    simulate
       ↓
    simulated (SimPy)     vectorized (arrays)      the two engines
       ↓                     ↓
    runtime               recording                shared by the engines; neither knows the other

Times are in ticks of one nanosecond, held as floats, so that usual delays add up exactly.
"""
