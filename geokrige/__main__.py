"""``python -m geokrige``."""

from geokrige.cli import start

if __name__ == "__main__":
    start()
