"""Runs one node's program. Nothing here knows SimPy, or another node's objects.

The `interpreter` takes the program's requests one by one. For an exchange, the `sender` encodes the array
and hands one `Envelope` to the node's `Transport`. The transport carries it to each neighbour's
`receive_buffer`. A wait policy decides how long the node waits, and which arrays go into its
`exchange_result`. Reports and events go to a `Recorder`.

An engine supplies the two protocols in `transport`, and runs each interpreter as a coroutine.
"""
