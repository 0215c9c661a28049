"""The one way in which a command fails."""

import click


class Failure(click.ClickException):
    """Shown as a single message, without a traceback; the exit status is 1."""
