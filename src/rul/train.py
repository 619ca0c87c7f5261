"""`python -m rul.train`, which is also `rul train`."""

from collections.abc import Sequence

from rul.errors import exit_on_user_error


def main(argv: Sequence[str] | None = None) -> int:
    with exit_on_user_error():
        # Imported here, so that the light install can say what it lacks.
        from rul.commands.train import train

        return train(argv)


if __name__ == "__main__":
    raise SystemExit(main())
