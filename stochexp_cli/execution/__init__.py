"""Running chunks of work in this process, a pool or a cluster, and merging them."""
