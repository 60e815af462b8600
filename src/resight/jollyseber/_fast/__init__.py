"""The likelihood by segments, and its gradient. The tests hold it to `hmm`."""
