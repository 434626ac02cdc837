"""Many defects, or many states of one: surveys and migration."""
