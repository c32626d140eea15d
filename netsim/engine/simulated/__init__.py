"""The SimPy engine: each node's interpreter is a SimPy process, on simulated links.

`transport` is a node's way to the `links`, which queue, delay and lose messages. A link settles a message's
fate at the moment of sending. So an array that is sent once costs no event: it goes into the receiver's
buffer at once, stamped with its arrival, and the receiver wakes once for its whole exchange. What must
cross a link that can lose it goes through `retransmission`. `engine` runs the `clock`, and hands finished
rows to the observer.
"""
