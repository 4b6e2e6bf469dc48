"""`python -m obspy_tweek`."""

from obspy_tweek.cli.main import main

if __name__ == "__main__":
    main(prog_name="obspy-tweek")
