"""The `crgw` command, one module per subcommand."""
