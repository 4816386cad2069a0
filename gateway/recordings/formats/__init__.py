"""Formats that a library reads, and the files of particular apps and watches."""
