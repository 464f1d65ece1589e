"""What a run with `nuclei yes` adds to the report."""
