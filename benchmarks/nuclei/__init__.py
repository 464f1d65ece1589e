"""How right and how steady the size of a nucleus is, beside the best rival for each system."""
