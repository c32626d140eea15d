"""Turns records of sends and reports into results. Nothing here knows an engine, or reaches a node.

`rows` gathers the nodes' reports into rows of the trace, and says which row counts each send. The `observer`
takes finished rows in batches. It has them measured (`measures`) and judged (`stopping`), and then accepts
the traffic up to the last row that belongs to the run. `traffic` sums what is accepted, and `message_log`
writes it out. Sends are recorded one by one (`send_records`), or for all links at once (`batch_records`).
"""
