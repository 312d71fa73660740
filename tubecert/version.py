"""The release's number, where any module can import it."""

VERSION = "3.0.0"
