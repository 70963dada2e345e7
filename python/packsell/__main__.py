"""Prints the library's path, for -dll_append."""

from packsell import LIBRARY

print(LIBRARY)
