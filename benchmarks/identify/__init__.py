"""How often `crgw identify` is right, unsure or wrong on snapshots from molecular dynamics."""
