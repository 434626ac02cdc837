"""Every distinct defect of a host, relaxed in parallel and ranked."""
