"""The release's number, which the build reads too."""

VERSION = "0.3.0"
ENGINE = 3  # Raise it when a correction changes figures, and each stored forecast is checked once.
