"""Train, score and export a decoder: the same as `emgsyn train`."""

import sys

from emgsyn.cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
