"""`python -m streamer` is `mrs-streamer`."""

from streamer.cli import main

if __name__ == "__main__":
    main()
