"""What runs on a node: a P4Runtime server over BPF maps, and the link watcher."""
