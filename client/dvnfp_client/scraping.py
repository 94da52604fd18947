"""A Prometheus configuration that scrapes a constellation's daemons."""

from collections.abc import Mapping

import yaml

from dvnfp.formats.names import CLOUD

SCRAPE_FILE = "prometheus.yml"


def scrape_configuration(addresses: Mapping[str, str]) -> str:
    """Each satellite's series get its id as the label `satellite`."""
    targets = [
        {"targets": [address]} | ({} if daemon == CLOUD else {"labels": {"satellite": daemon}})
        for daemon, address in addresses.items()
    ]
    job = {"job_name": "dvnfp", "scrape_interval": "5s", "static_configs": targets}
    return yaml.safe_dump(
        {"scrape_configs": [job]}, sort_keys=False, allow_unicode=True, default_flow_style=None
    )
