"""The `loopwright` command."""

from loopwright.cli.app import main as main
