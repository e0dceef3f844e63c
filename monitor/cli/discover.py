"""`availmon discover`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def _option(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text)


def command(
    host: Annotated[str, Argument(metavar="HOST", help="The address or name of the device.")],
    table: Annotated[
        list[str] | None, _option("NAME", "Read only this table, such as bfd. Repeatable.")
    ] = None,
    include_down: Annotated[
        bool, Option("--all", help="Include the ports and sessions that are not up.")
    ] = False,
    port: Annotated[str | None, _option("N", "The agent's port. The default is 161.")] = None,
    timeout: Annotated[str, _option("DURATION", "The time to wait for each answer.")] = "2s",
    community_env: Annotated[
        str | None,
        _option("VARIABLE", "The variable with the v2c community. The default is SNMP_COMMUNITY."),
    ] = None,
    community_file: Annotated[Path | None, _option("FILE", "The file with the community.")] = None,
    username: Annotated[str | None, _option("NAME", "The user, for SNMP v3.")] = None,
    context: Annotated[str | None, _option("NAME", "The context, for SNMP v3.")] = None,
    auth: Annotated[
        str | None, _option("PROTOCOL", "The authentication protocol. The default is sha.")
    ] = None,
    auth_key_env: Annotated[
        str | None, _option("VARIABLE", "The variable with the authentication key.")
    ] = None,
    auth_key_file: Annotated[
        Path | None, _option("FILE", "The file with the authentication key.")
    ] = None,
    privacy: Annotated[
        str | None, _option("PROTOCOL", "The privacy protocol. The default is aes.")
    ] = None,
    privacy_key_env: Annotated[
        str | None, _option("VARIABLE", "The variable with the privacy key.")
    ] = None,
    privacy_key_file: Annotated[
        Path | None, _option("FILE", "The file with the privacy key.")
    ] = None,
) -> None:
    """Print probes for a device's interfaces and OAM sessions."""
    import asyncio

    from pydantic import ValidationError

    from monitor.common.mibs.tables import TABLES
    from monitor.config.parsing.problems import Problem, config_error, schema_problems
    from monitor.config.parsing.values import one_of
    from monitor.config.sections.probes.common import parse_timeout
    from monitor.config.sections.probes.snmp import AgentKeys
    from monitor.core.errors import UsageError
    from monitor.probes.kinds.snmp.discovery import discover

    if not (community_env or community_file or username):
        community_env = "SNMP_COMMUNITY"
    given = {
        "host": host,
        "port": port,
        "community_env": community_env,
        # The output must also work from another directory.
        "community_file": community_file and community_file.absolute(),
        "username": username,
        "context": context,
        "auth": auth,
        "auth_key_env": auth_key_env,
        "auth_key_file": auth_key_file and auth_key_file.absolute(),
        "privacy": privacy,
        "privacy_key_env": privacy_key_env,
        "privacy_key_file": privacy_key_file and privacy_key_file.absolute(),
    }
    try:
        keys = AgentKeys.model_validate({k: v for k, v in given.items() if v is not None})
        wanted = set(map(one_of(*TABLES), table or TABLES))
        seconds = parse_timeout(timeout)
    except ValidationError as error:
        found = schema_problems(AgentKeys, error)
        problems = [Problem(each.path or ("the agent",), each.message) for each in found]
        raise config_error(problems) from None
    except ValueError as error:
        raise UsageError(str(error)) from None
    tables = [name for name in TABLES if name in wanted]
    sys.stdout.buffer.write(asyncio.run(discover(keys, tables, seconds, include_down)).encode())
