"""Lets `python -m hydro_cli` run the `hydro` command."""

from hydro_cli.main import main

if __name__ == "__main__":
    main()
