"""The studies behind docs/evidence.md. README.md lists them."""
