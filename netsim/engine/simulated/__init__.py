"""The SimPy engine: each node's interpreter is a SimPy process, on simulated links.

`transport` connects a node to the `links`, which queue, delay and lose messages. A link decides at the moment
of sending whether and when a message arrives. So an array that is sent once needs no event: it goes straight
into the receiver's buffer with its arrival time, and the receiver wakes once for the whole exchange. Reliable
messages on lossy links go through `retransmission`. `engine` runs the `clock`, and hands finished rows to
the observer.
"""
