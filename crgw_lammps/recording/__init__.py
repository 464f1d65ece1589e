"""What a series of frames adds, in any host: the log, the lists, the trigger and their state."""
