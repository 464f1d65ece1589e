"""Time, memory and messages. Every figure that has a target is a ratio from one run."""
