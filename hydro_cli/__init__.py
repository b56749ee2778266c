"""The `hydro` command. Its flags are the interface; nothing here is meant to be imported."""
