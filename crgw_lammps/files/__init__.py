"""What is written: labelled trajectories, the CSV log and plots."""
