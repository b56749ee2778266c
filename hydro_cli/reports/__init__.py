"""The longer reports that commands print for people, one module for each."""
