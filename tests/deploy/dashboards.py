"""The shipped dashboards, and their queries as Grafana would send them."""

import json
import re

from tests.deploy.shipped import DEPLOY

DASHBOARDS = {
    path.stem: json.loads(path.read_text())
    for path in sorted((DEPLOY / "grafana" / "dashboards").glob("*.json"))
}
VARIABLE = re.compile(r"\$\{([\w.]+)(?::(\w+))?\}|\$(\w+)")


def interpolate(query: str, values: dict[str, str]) -> str:
    """Grafana escapes a value differently from version to version, unless the format is `raw`."""

    def value(match):
        text = values[match[1] or match[3]]
        assert match[2] == "raw" or text.isalnum(), f"{match[0]} would be escaped"
        return text

    return VARIABLE.sub(value, query)


def targets():
    for name, dashboard in DASHBOARDS.items():
        for panel in dashboard["panels"]:
            for target in panel["targets"]:
                yield f"{name}: {panel['title']} ({target['refId']})", target


def choices(prometheus, search: str) -> set[str]:
    """What the connection dashboard lists for a search."""
    variables = {each["name"]: each for each in DASHBOARDS["connection"]["templating"]["list"]}
    variable = variables["connection"]
    query = re.fullmatch(r"query_result\((.+)\)", variable["query"])[1]
    # Grafana writes out each series, without escapes, and applies the regex to that.
    lines = (
        "{" + ",".join(f'{key}="{text}"' for key, text in series["metric"].items()) + "} 1 0"
        for series in prometheus.query(interpolate(query, {"search": search}))
    )
    return {re.search(variable["regex"].strip("/"), line)[1] for line in lines}
