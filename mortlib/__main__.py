"""``python -m mortlib`` is the ``mortlib`` command."""

from mortlib.cli.main import main

if __name__ == "__main__":
    main(prog_name="mortlib")
