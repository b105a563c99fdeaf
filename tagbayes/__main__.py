"""Run the command line as ``python -m tagbayes``."""

from tagbayes.cli.app import main

if __name__ == "__main__":
    main()
