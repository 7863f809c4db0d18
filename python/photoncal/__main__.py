"""``python -m photoncal``."""

from photoncal._cli import main

if __name__ == "__main__":
    main()
