# Compressed against uncompressed methods on slow links, in bytes and in seconds.
# Rounding NIDS's vectors on the link leaves an error floor. LEAD sends rounded differences, and has none.
# A message also pays its header and the latency, so seconds fall by less than bytes.
# Try: netsim table --target 1e-2, and netsim run compression --set "network.links.bandwidth=100 Mbit/s"
network:
  topology: {type: grid, rows: 4, columns: 4}
  links: {latency: 10 ms, bandwidth: 100 kbit/s, header: 20 B}
problem:
  type: logistic
  regularization: 50
  data: {type: gaussian, dimension: 200, samples_per_node: 30, mean: 0.05}
methods:
  - {type: nids, alpha: 0.02}
  - {type: nids, alpha: 0.02, with: {network.links.codec: float32}}
  - {type: nids, alpha: 0.02, with: {network.links.codec: {type: quantize, bits: 8}}}
  - {type: led, alpha: 0.004, local_steps: 5}
  - {type: choco, alpha: 0.01, decay: 0.5, gamma: 0.5, codec: [none, {type: top_k, k: 20}]}
  - {type: lead, alpha: 0.02, codec: {type: dither, bits: 2}, label: LEAD with 2 bits}
stop: {error: 1e-8, bytes: 12 MB}
