"""The release. It is here, and not only in the metadata, which a frozen program does not carry."""

VERSION = "0.1.0"
