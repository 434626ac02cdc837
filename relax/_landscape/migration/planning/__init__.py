"""Which hops a defect has: its distinct states, and the distinct ways from one to another."""
