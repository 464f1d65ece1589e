"""From a frame to each atom's label and matching: the kernel, the rules and their calibration."""

OTHER = "other"  # This is the name of label 0.
