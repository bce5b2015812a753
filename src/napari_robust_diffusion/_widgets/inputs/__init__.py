"""What a run works on: layers as plain values, and the request."""
