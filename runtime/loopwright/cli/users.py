"""The `user` commands: who may use the operator page and the HTTP API."""

import contextlib
import getpass
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from loopwright.cli.common import FAILED, Json, Running, fail, table
from loopwright.cli.operate import Name
from loopwright.cli.recorded import directory_of
from loopwright.core.text import suggest
from loopwright.engine.scan.commands import Role
from loopwright.services.web.users import (
    NAME,
    SHORTEST_PASSWORD,
    User,
    Users,
    digest,
    hash_password,
    new_secret,
)
from loopwright.storage.directory import StateError

app = typer.Typer(
    help="Manage who may use the operator page. A running plant follows at once.", no_args_is_help=True
)


RoleOption = Annotated[Role | None, typer.Option(help="Needed for a new user.", show_default=False)]


@contextlib.contextmanager
def _editing(state: Path | None) -> Iterator[dict[str, User]]:
    try:
        with Users(directory_of(state)).editing() as users:
            yield users
    except StateError as error:
        fail(error, FAILED)


def _with_role(users: dict[str, User], name: str, role: Role | None) -> User:
    if not NAME.fullmatch(name):
        fail("a name has up to 64 letters, digits and . @ - _")
    if role is None and name not in users:
        fail(f"{name} is new, so give --role viewer, operator or engineer")
    return users[name] if role is None else users.get(name, User(""))._replace(role=role)


def _password() -> str:
    if not sys.stdin.isatty():
        password = sys.stdin.readline().rstrip("\r\n")
    elif (password := getpass.getpass()) != getpass.getpass("Again: "):
        fail("the two differ; nothing was changed")
    if len(password) < SHORTEST_PASSWORD:
        fail(f"a password needs at least {SHORTEST_PASSWORD} characters; nothing was changed")
    return password


@app.command()
def add(name: Name, role: RoleOption = None, state: Running = None) -> None:
    """Add a user, or give one a new password. It is asked for, or read from standard input."""
    with _editing(state) as users:
        users[name] = _with_role(users, name, role)._replace(password=hash_password(_password()))
    print(f"{name} can log in, as {users[name].role}, to the plant whose state is in {directory_of(state)}")


@app.command()
def token(name: Name, role: RoleOption = None, state: Running = None) -> None:
    """Print a new API token, which ends that user's last one. It cannot be shown again."""
    secret = new_secret()
    with _editing(state) as users:
        users[name] = _with_role(users, name, role)._replace(token=digest(secret))
    print(secret)


@app.command()
def remove(name: Name, state: Running = None) -> None:
    """Remove a user, with their sessions and token."""
    with _editing(state) as users:
        if users.pop(name, None) is None:
            fail(f"there is no user {name}; {suggest(name, users)}")
    print(f"{name} is removed" + "; with no users left, a page on loopback needs no login" * (not users))


@app.command("list")
def list_(state: Running = None, as_json: Json = False) -> None:
    """List the users."""
    try:
        users = Users(directory_of(state)).all()
    except StateError as error:
        fail(error, FAILED)
    found = {
        name: {"role": one.role, "password": bool(one.password), "token": bool(one.token)}
        for name, one in users.items()
    }
    rows = (
        [name, one["role"], "yes" * bool(one["password"]), "yes" * bool(one["token"])]
        for name, one in found.items()
    )
    print(json.dumps({"users": found}) if as_json else table(["user", "role", "password", "token"], rows))
